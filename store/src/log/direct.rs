//! Commits of decisions and edits alone, which are nearly all, go to SQLite from the writer's own thread.
//!
//! By way of sea-orm, each statement is built anew and handed to another thread, which costs more than running it.

use std::{collections::HashMap, path::Path, sync::Arc, time::Duration};

use super::{
    Effect, Record,
    batch::{Batch, Keys},
    queue::Job,
    tail::{LogTail, sealed_inputs},
    watchdog::Watchdog,
};
use crate::{
    database::QueryCounts,
    decision_id::DecisionId,
    error::StoreError,
    journal::{BuildProgress, JournalWriter, LogRows},
    state::LoadNotes,
    tables::{content, history},
};

/// The SQLite connection that the writer's thread uses without sea-orm. After any error, [`Self::close_journal`] must
/// succeed before the next commit.
pub(crate) struct DirectConnection {
    journal: JournalWriter,
    queries: Arc<QueryCounts>,
}

impl DirectConnection {
    pub fn open(file: &Path, queries: &Arc<QueryCounts>, progress: &Arc<BuildProgress>) -> Result<Self, StoreError> {
        Ok(Self { journal: JournalWriter::open(file, progress)?, queries: Arc::clone(queries) })
    }

    /// `None` if the jobs need more than this can do. The tables then have every earlier commit, and none of the jobs.
    pub(super) fn commit(
        &mut self,
        tail: &mut LogTail,
        jobs: &[&Job],
        loads: &LoadNotes,
        keys: Keys<'_>,
        watchdog: &Watchdog,
    ) -> Result<Option<Vec<Option<DecisionId>>>, StoreError> {
        let Some(records) = plain_records(tail, jobs) else {
            // The journal's earlier passes have copies of what these jobs delete.
            let deletes = jobs.iter().filter_map(|job| job.entry()).any(|entry| entry.effects().any(deletes_data));
            if deletes { self.journal.close_journal() } else { self.journal.build() }?;
            return Ok(None);
        };
        self.queries.count_write();
        self.journal.commit(|journal| {
            watchdog.check_callers_still_wait()?;
            let LogRows { inputs, verdicts, .. } = new_verdicts(journal, tail, &records)?;
            let (ids, rows) = Batch::plan(tail, jobs, Vec::new(), loads, keys)?;
            Ok((Some(ids), LogRows { inputs, verdicts, ..rows.log }))
        })
    }

    pub(super) fn is_build_due(&self) -> bool {
        self.journal.is_build_due()
    }

    /// Leaves every stored row in the tables.
    pub(super) fn build(&mut self) -> Result<(), StoreError> {
        self.journal.build()
    }

    /// If no commit comes for this long, [`Self::close_journal`] is due.
    pub(super) fn patience(&self) -> Option<Duration> {
        self.journal.patience()
    }

    /// Leaves every stored row in the tables, and no journal.
    pub(super) fn close_journal(&mut self) -> Result<(), StoreError> {
        self.journal.close_journal()
    }
}

/// The records of `jobs`, if these write nothing but [`LogRows`].
fn plain_records<'a>(tail: &LogTail, jobs: &[&'a Job]) -> Option<Vec<&'a Record>> {
    let is_plain = |effect: &Effect| match effect {
        Effect::Update { .. } | Effect::Relay(_) | Effect::Bind { .. } | Effect::Size { .. } => true,
        Effect::Note(note) => !history::shapes_access(&note.to_string()),
        Effect::Changes(changes) => changes.is_empty(),
        _ => false,
    };
    let mut records = Vec::with_capacity(jobs.len());
    for job in jobs {
        match job {
            Job::Entry(entry) if entry.run_total().is_some() => return None,
            Job::Entry(entry) if entry.effects().all(is_plain) => records.extend(entry.records()),
            Job::Flush => {}
            _ => return None,
        }
    }
    let has_disagreement = records.iter().any(|record| record.decision.disagreement().is_some());
    (!has_disagreement && !tail.last_seen.are_due(&records)).then_some(records)
}

fn deletes_data(effect: &Effect) -> bool {
    match effect {
        Effect::Chore(_) | Effect::Replace { .. } | Effect::Clear { .. } => true,
        Effect::Changes(changes) => changes.iter().any(|change| !content::emptied_by(change).is_empty()),
        _ => false,
    }
}

/// The verdicts and inputs that these records are the first to need.
fn new_verdicts(journal: &JournalWriter, tail: &mut LogTail, records: &[&Record]) -> Result<LogRows, StoreError> {
    let mut rows = LogRows::default();
    let mut new_inputs = HashMap::new();
    for record in tail.records_with_new_verdicts(records) {
        let fingerprint = record.decision.inputs_fingerprint();
        let stored = match new_inputs.get(fingerprint) {
            Some(hash) => Some(Vec::clone(hash)),
            None => journal.find_inputs(fingerprint)?,
        };
        let hash = match stored {
            Some(hash) => hash,
            None => {
                let inputs = sealed_inputs(&record.decision)?;
                let hash = inputs.hash.clone();
                new_inputs.insert(fingerprint, hash.clone());
                rows.inputs.push(inputs);
                hash
            }
        };
        rows.verdicts.push(tail.add_verdict(record, &hash)?);
    }
    Ok(rows)
}
