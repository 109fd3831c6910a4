//! Rows as a query shows them: in JSON, as lines of JSON, or as CSV.

use std::{io, net::IpAddr, sync::Arc};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tiergate_policies::Timestamp;

use crate::row::{Row, StoredRow};

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "AuditRow")]
pub struct ListedRow {
    pub decision_id: String,
    pub time: Timestamp,
    pub calls: u64,
    pub subject: String,
    pub delegator: Option<String>,
    pub token_id: Option<String>,
    pub operation: String,
    pub action: String,
    /// Null if the reader cannot see it.
    pub resource: Option<String>,
    pub decision: String,
    pub reason: Option<String>,
    pub policies: Vec<String>,
    pub policy_version: u64,
    pub op_kinds: Option<String>,
    pub op_count: Option<u64>,
    pub bytes: Option<u64>,
    /// What the call changed.
    pub changes: Vec<Value>,
    /// The subject did not make this call. Someone asked what the answer would be.
    pub hypothetical: bool,
    /// The row's hash in hex, which no other row of any log has. With `include=hashes`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hash: Option<String>,
    /// With `include=hashes`, for a reader of the whole log. So are `seq`, `inputsHash` and `policyHash`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub chain: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seq: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub inputs_hash: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub policy_hash: Option<String>,
    /// The address that the call came from. With `include=ip`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ip: Option<IpAddr>,
}

const COLUMNS: [&str; 18] = [
    "decisionId",
    "time",
    "calls",
    "subject",
    "delegator",
    "tokenId",
    "operation",
    "action",
    "resource",
    "decision",
    "reason",
    "policies",
    "policyVersion",
    "opKinds",
    "opCount",
    "bytes",
    "changes",
    "hypothetical",
];

impl From<Row> for ListedRow {
    fn from(row: Row) -> Self {
        let changes = row.changes();
        let hypothetical = row.verdict.is_hypothetical();
        let verdict = Arc::unwrap_or_clone(row.verdict);
        Self {
            decision_id: row.id.to_string(),
            time: row.time,
            calls: row.repeats,
            subject: verdict.subject,
            delegator: verdict.delegator,
            token_id: verdict.token_id,
            operation: verdict.operation,
            action: verdict.action,
            resource: Some(verdict.resource),
            decision: verdict.decision,
            reason: verdict.reason,
            policies: serde_json::from_str(&verdict.policies).unwrap_or_default(),
            policy_version: verdict.policy_version,
            op_count: row.edit.as_ref().map(|edit| edit.op_count),
            bytes: row.edit.as_ref().map(|edit| edit.bytes),
            op_kinds: row.edit.map(|edit| edit.op_kinds),
            changes,
            hypothetical,
            hash: None,
            chain: None,
            seq: None,
            inputs_hash: None,
            policy_hash: None,
            ip: None,
        }
    }
}

impl ListedRow {
    pub fn with_hashes(StoredRow { row, hash }: StoredRow) -> Self {
        Self {
            hash: Some(hex::encode(hash)),
            chain: Some(row.chain.to_string()),
            seq: Some(row.seq),
            inputs_hash: Some(hex::encode(row.verdict.inputs_hash)),
            policy_hash: Some(hex::encode(row.verdict.policy_hash)),
            ..row.into()
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum ListFormat {
    Json,
    Ndjson,
    Csv,
}

impl ListFormat {
    /// `rows` are the JSON of [`ListedRow`] rows.
    pub fn lines(self, rows: &[Value], has_heading: bool) -> io::Result<Vec<u8>> {
        if self != Self::Csv {
            return Ok(rows.iter().flat_map(|row| format!("{row}\n").into_bytes()).collect());
        }
        Self::csv(rows, &[], has_heading)
    }

    /// The fields in `more_columns` follow the usual ones.
    pub fn csv(rows: &[Value], more_columns: &[&str], has_heading: bool) -> io::Result<Vec<u8>> {
        let columns = [&COLUMNS, more_columns].concat();
        let mut table = csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(Vec::new());
        if has_heading {
            table.write_record(&columns)?;
        }
        for row in rows {
            table.write_record(columns.iter().map(|column| cell(row.get(column).unwrap_or(&Value::Null))))?;
        }
        table.into_inner().map_err(|error| error.into_error())
    }
}

fn cell(value: &Value) -> String {
    csv_cell(match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    })
}

/// `text` for a cell of CSV. A spreadsheet runs a cell that looks like a formula, unless an apostrophe comes first.
pub fn csv_cell(text: String) -> String {
    let is_risky = text.starts_with(['\t', '\r', '\n'])
        || text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    if is_risky { format!("'{text}") } else { text }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cell_that_looks_like_a_formula_stays_text() {
        for text in ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", " =1", "＝1"] {
            assert_eq!(cell(&text.into()), format!("'{text}"));
        }
        assert_eq!(cell(&"doc:a=b".into()), "doc:a=b");
    }
}
