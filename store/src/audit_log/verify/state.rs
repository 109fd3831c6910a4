//! Follows the rows from the baseline on, and compares where that leads with the tables.

use sea_orm::ConnectionTrait;
use tiergate_audit::{
    Finding, Findings, PublicKey, Row,
    state::{Baseline, BaselineNote, Coverage, Hash, LoggedState, StateNote},
};

use super::unsealed_edits::UnsealedEdits;
use crate::{
    error::StoreError,
    state::{baseline, read_state},
};

/// What the table of the baseline holds.
struct StoredBaseline {
    hash: Hash,
    as_of: u64,
    coverage: Coverage,
    logged: LoggedState,
}

pub(super) struct StateCheck {
    /// `None` if the database is not sealed, or its baseline cannot be read.
    baseline: Option<StoredBaseline>,
    /// The hash of the last baseline that a row has recorded.
    recorded: Option<Hash>,
    /// `None` if the reviewer gave none, and the log has no checkpoint yet.
    key: Option<PublicKey>,
    /// Whether `key` has signed a note so far. Earlier notes may be signed with a key that was lost.
    has_signed_any: bool,
    unsealed_edits: UnsealedEdits,
}

impl StateCheck {
    pub async fn begin(
        db: &impl ConnectionTrait,
        key: Option<PublicKey>,
        findings: &mut Findings,
    ) -> Result<Self, StoreError> {
        let entries = baseline::read(db, findings).await?;
        let cause = match entries.parse() {
            Ok(Baseline { as_of, coverage, state }) => {
                let unsealed_edits = UnsealedEdits::of(db, &state, as_of).await?;
                let logged = LoggedState::new(state, as_of);
                let baseline = Some(StoredBaseline { hash: entries.hash(), as_of, coverage, logged });
                return Ok(Self { baseline, recorded: None, key, has_signed_any: false, unsealed_edits });
            }
            Err(cause) => cause,
        };
        if !entries.0.is_empty() {
            findings.push(Finding::general(format!("state_baseline was changed: {cause}")));
        }
        let unsealed_edits = UnsealedEdits::of(db, &read_state(db, findings).await?, u64::MAX).await?;
        Ok(Self { baseline: None, recorded: None, key, has_signed_any: false, unsealed_edits })
    }

    pub fn take(&mut self, row: &Row, findings: &mut Findings) {
        let note = StateNote::of(row);
        match self.key.as_ref().filter(|_| note.needs_signature()).map(|key| note.check_signature(key, row)) {
            Some(None) if !self.has_signed_any => {
                self.has_signed_any = true;
                // A new key starts with a new seal.
                self.recorded.take_if(|_| note.baseline.is_some());
            }
            Some(unsigned) if self.has_signed_any => findings.extend(unsigned),
            _ => {}
        }
        if let Some(baseline) = note.baseline {
            self.follow_baseline(row, baseline, findings);
        }
        self.unsealed_edits.take(row, findings);
        if let Some(baseline) = &mut self.baseline {
            baseline.logged.apply(row, note, findings);
        }
    }

    fn follow_baseline(&mut self, row: &Row, note: BaselineNote, findings: &mut Findings) {
        match (self.recorded.replace(note.hash), note.replaces) {
            (Some(_), None) => {
                findings
                    .push(Finding::at(row, "it seals the tables a second time, because state_baseline had been emptied or the checkpoint key was replaced"));
            }
            (Some(recorded), Some(replaced)) if recorded != replaced => {
                findings.push(Finding::at(row, "it moved state_baseline, which had been changed outside the gateway"));
            }
            _ => {}
        }
    }

    /// Returns from where on the state is covered, if it is.
    pub async fn finish(
        self,
        db: &impl ConnectionTrait,
        last_row_id: u64,
        findings: &mut Findings,
    ) -> Result<Option<Coverage>, StoreError> {
        self.unsealed_edits.finish(findings);
        let Some(StoredBaseline { hash, as_of, coverage, logged }) = self.baseline else {
            if self.recorded.is_some() {
                findings.push(Finding::general("state_baseline is missing, so no table can be checked"));
            }
            return Ok(None);
        };
        let is_just_sealed = self.recorded.is_none() && as_of == last_row_id;
        if !is_just_sealed && self.recorded != Some(hash) {
            findings.push(Finding::general("state_baseline was changed: it is not the baseline that the log records"));
        }
        let stored = read_state(db, findings).await?;
        logged.into_state().compare(&stored, findings);
        Ok(self.recorded.map(|_| coverage))
    }
}
