//! What a check found wrong.

use std::fmt;

use serde::Serialize;

use crate::row::Row;

/// One problem that verify or replay found in one row.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Finding {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub row: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub chain: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seq: Option<u64>,
    pub problem: String,
}

impl Finding {
    pub fn at(row: &Row, problem: impl Into<String>) -> Self {
        Self { row: Some(row.id), ..Self::in_chain(&row.chain, row.seq, problem) }
    }

    pub fn in_chain(chain: &str, seq: u64, problem: impl Into<String>) -> Self {
        Self { row: None, chain: Some(chain.to_owned()), seq: Some(seq), problem: problem.into() }
    }

    pub fn general(problem: impl Into<String>) -> Self {
        Self { row: None, chain: None, seq: None, problem: problem.into() }
    }

    pub fn by_id(row: u64, problem: impl Into<String>) -> Self {
        Self { row: Some(row), chain: None, seq: None, problem: problem.into() }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts = [
            self.row.map(|id| format!("row {id}")),
            self.chain.as_ref().map(|chain| format!("chain {}", chain.escape_debug())),
            self.seq.map(|seq| format!("seq {seq}")),
        ];
        let place = parts.into_iter().flatten().collect::<Vec<_>>().join(", ");
        // A forged bundle can put anything into a problem, which is read on a terminal.
        let problem = self.problem.replace(char::is_control, " ");
        write!(f, "{place}{}{problem}", if place.is_empty() { "" } else { ": " })
    }
}

/// Counts every finding, and keeps the first thousand.
#[derive(Debug, Default)]
pub struct Findings {
    pub count: u64,
    pub first: Vec<Finding>,
}

impl Findings {
    pub fn push(&mut self, finding: Finding) {
        self.count += 1;
        if self.first.len() < 1000 {
            self.first.push(finding);
        }
    }

    pub fn append(&mut self, later: Self) {
        self.count += later.count - later.first.len() as u64;
        self.extend(later.first);
    }
}

impl Extend<Finding> for Findings {
    fn extend<T: IntoIterator<Item = Finding>>(&mut self, findings: T) {
        findings.into_iter().for_each(|finding| self.push(finding));
    }
}
