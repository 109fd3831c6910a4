//! Checks that the log is as it was written.

use std::{collections::HashMap, sync::Arc};

use sha2::{Digest as _, Sha256};
use tiergate_policies::Digest;

use crate::{ChainHead, FORMAT, Finding, Findings, Row, SealedInputs, StoredRow};

pub struct VerifyReport {
    pub records: u64,
    pub chains: u64,
    pub findings: Findings,
}

/// Takes every row, in the order of their IDs. It keeps one head for each chain, and no row.
pub struct Verifier {
    policy_hashes: HashMap<u64, Digest>,
    heads: HashMap<Arc<str>, ChainHead>,
    last_id: u64,
    records: u64,
    findings: Findings,
}

impl Verifier {
    /// `policy_hashes` are computed from the stored text of each version.
    pub fn new(mut policy_hashes: HashMap<u64, Digest>) -> Self {
        policy_hashes.insert(0, Digest::default());
        Self { policy_hashes, heads: HashMap::new(), last_id: 0, records: 0, findings: Findings::default() }
    }

    pub fn row(&mut self, stored: &StoredRow) {
        let row = &stored.row;
        self.count(row.id);
        // The chain goes on from the stored hash, so that one bad row is one finding.
        let head = ChainHead { seq: row.seq, hash: stored.hash };
        let prior = self.heads.insert(Arc::clone(&row.chain), head).unwrap_or_default();
        let expected = prior.seq.saturating_add(1);
        if row.format != FORMAT {
            self.report(row, format!("its format is {}, and this release reads {FORMAT}", row.format));
        } else if row.seq != expected {
            self.report(row, format!("seq {expected} should come here; a row was deleted or moved"));
        } else if row.hash(&prior.hash) != stored.hash {
            self.report(row, "its hash does not match; the row was changed or moved");
        }
        let version = row.verdict.policy_version;
        if self.policy_hashes.get(&version) != Some(&row.verdict.policy_hash) {
            self.report(row, format!("policy version {version} is missing, or is not the text that decided"));
        }
    }

    /// For a row that the store could not even read.
    pub fn unreadable(&mut self, id: u64, cause: &str) {
        self.count(id);
        self.findings.push(Finding::by_id(id, format!("it cannot be read: {cause}")));
    }

    /// Checks the inputs that `row` names.
    pub fn inputs(&mut self, row: &Row, inputs: Option<&SealedInputs>) {
        match inputs {
            None => self.report(row, "its inputs are missing"),
            Some(inputs) if inputs.hash() != row.verdict.inputs_hash => self.report(row, "its inputs were changed"),
            Some(_) => {}
        }
    }

    /// Checks a stored update against the hash in the row that accepted it.
    pub fn update(&mut self, chain: &str, seq: u64, update: &[u8], recorded: Option<&[u8]>) {
        let problem = match recorded {
            None => "an update is stored without its audit row",
            Some(recorded) if *recorded != *Sha256::digest(update) => "the stored update is not the one recorded",
            Some(_) => return,
        };
        self.findings.push(Finding::in_chain(chain, seq, problem));
    }

    pub fn lost_update(&mut self, row: u64) {
        self.findings.push(Finding::by_id(row, "the edit that it accepted is no longer stored"));
    }

    /// Compares where each chain ended with where the store says that it ends.
    pub fn finish(mut self, stored_heads: Vec<(Arc<str>, ChainHead)>) -> VerifyReport {
        let chains = stored_heads.len() as u64;
        for (chain, stored) in stored_heads {
            let found = self.heads.remove(&chain).unwrap_or_default();
            if found.seq < stored.seq {
                let problem = format!("the row is missing; the chain should run to seq {}", stored.seq);
                self.findings.push(Finding::in_chain(&chain, found.seq + 1, problem));
            } else if found != stored {
                self.findings.push(Finding::in_chain(&chain, found.seq, "it is not the chain's recorded head"));
            }
        }
        VerifyReport { records: self.records, chains, findings: self.findings }
    }

    fn count(&mut self, id: u64) {
        let expected = self.last_id.saturating_add(1);
        if id > expected {
            self.findings.push(Finding::by_id(expected, format!("it is missing; the log goes on at row {id}")));
        }
        self.last_id = id;
        self.records += 1;
    }

    fn report(&mut self, row: &Row, problem: impl Into<String>) {
        self.findings.push(Finding::at(row, problem));
    }
}
