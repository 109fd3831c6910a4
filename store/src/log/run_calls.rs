//! The entries that are calls of an agent's run. Every edit of a run is counted here, whichever way it came.
//!
//! A call is decided on the run's stored and queued edits, under the run's lock. Only the writer knows what was really
//! stored before it: an earlier edit may have failed, or another node may have stored one. If that is not what a decision
//! saw, the writer has it made again. So the log has the true figures, and a budget is exact.

use std::{collections::HashMap, sync::Arc};

use tiergate_audit::HYPOTHETICAL;
use tiergate_policies::{Changed, RunId};

use super::{
    Effect, Entry, Record,
    queue::{Job, QueuedJob},
};
use crate::{
    access::{AccessIndex, QueuedEdit, RunLedger},
    decision_id::DecisionId,
    tables::run_rows,
};

const TOOL_ACROSS_DOCUMENTS: &str = "POST /tools/{tool}";

/// What makes an entry a call of a run.
pub(super) struct RunCall {
    pub run: RunId,
    /// `None` if it changes no content.
    pub edit: Option<QueuedEdit>,
    /// The run's total after this commit. Only the run's last edit in the commit has it, and writes it.
    pub total: Option<Changed>,
}

fn run_of(record: &Record) -> Option<RunId> {
    record.decision.credential().capability()?.run().filter(|_| record.operation != HYPOTHETICAL)
}

/// The characters that `effects` insert and delete. `None` if they are no edit.
fn size_of(effects: &[Effect]) -> Option<(u64, u64)> {
    let sizes = effects.iter().filter_map(|effect| match effect {
        Effect::Size { inserted, deleted } => Some((u64::from(*inserted), u64::from(*deleted))),
        _ => None,
    });
    sizes.reduce(|sum, size| (sum.0 + size.0, sum.1 + size.1))
}

impl RunCall {
    /// A confirmed intent is its user's call, and has the agent's decisions among its records.
    pub fn of(entry: &Entry, ledger: &Arc<RunLedger>) -> Option<Box<Self>> {
        let run = entry.records().find_map(run_of)?;
        let mut added = Changed::default();
        for (record, effects) in entry.rows() {
            let Some((inserted, deleted)) = size_of(effects) else { continue };
            let documents = record.chain.split('/').take(1).filter_map(|id| id.parse().ok()).collect();
            added.add(&Changed { inserted, deleted, documents, calls: 0 });
            added.calls = 1;
        }
        let edit = (added.calls > 0).then(|| ledger.queue(&run, added));
        Some(Box::new(Self { run, edit, total: None }))
    }

    /// Where to find the call again: the row of the agent's last decision, and the row of each edit. `ids` are those of
    /// the entry's rows.
    pub fn index_rows(&self, entry: &Entry, ids: &[DecisionId]) -> Vec<run_rows::Model> {
        let rows = || entry.rows().zip(ids);
        let agents = || rows().filter(|((record, _), _)| run_of(record).is_some());
        let Some((_, call_id)) = agents().last() else { return Vec::new() };
        // A list of tools has a decision on each, and calls none.
        let calling = agents().map(|((record, _), _)| record).filter(|record| !record.operation.starts_with("GET "));
        let mut tools = calling.filter_map(|record| record.decision.action().strip_prefix("tool:"));
        // A search across documents goes on to decide `documents.list`, for the tiers that it only names.
        let is_across_documents = agents().any(|((record, _), _)| record.operation == TOOL_ACROSS_DOCUMENTS);
        let tool = if is_across_documents { tools.next() } else { tools.last() };
        let index_row = |((_, effects), id): (&(Record, Vec<Effect>), &DecisionId)| {
            let size = size_of(effects);
            (size.is_some() || id.0 == call_id.0).then(|| run_rows::Model {
                run: self.run.to_string(),
                call_id: call_id.0.cast_signed(),
                row_id: id.0.cast_signed(),
                tool: tool.map(str::to_owned),
                inserted: size.map(|(inserted, _)| inserted.cast_signed()),
                deleted: size.map(|(_, deleted)| deleted.cast_signed()),
            })
        };
        rows().filter_map(index_row).collect()
    }
}

impl Entry {
    /// The run's new total, if this entry is the one that writes it.
    pub(super) fn run_total(&self) -> Option<(&RunId, &Changed)> {
        let call = self.run_call.as_ref()?;
        Some((&call.run, call.total.as_ref()?))
    }

    pub(super) fn run_edit(&self) -> Option<&QueuedEdit> {
        self.run_call.as_ref()?.edit.as_ref()
    }
}

/// The totals of the runs that edit in one commit, while its jobs are admitted in order.
#[derive(Default)]
pub(super) struct RunTotals(HashMap<RunId, Changed>);

impl RunTotals {
    /// Counts the job's edit, if it is one of a run. Returns `false` if the run's true figures do not allow it.
    pub fn admit(&mut self, job: &mut Job, index: &AccessIndex) -> bool {
        let Job::Entry(Entry { earlier, own, run_call: Some(call), .. }) = job else { return true };
        let Some(edit) = &call.edit else { return true };
        let mut total = self.0.get(&call.run).cloned().unwrap_or_else(|| index.run_ledger().stored(&call.run));
        for (record, _) in earlier.iter_mut().chain([own]) {
            if record.decision.is_allow() && record.decision.run_changes().is_some_and(|seen| *seen != total) {
                let access = index.read();
                let shadow = access.shadow().map(Arc::as_ref);
                match record.decision.with_run_changes(&total, access.engine(), shadow) {
                    Some(decision) if decision.is_allow() => record.decision = Arc::new(decision),
                    _ => return false,
                }
            }
        }
        total.add(&edit.added);
        self.0.insert(call.run.clone(), total);
        true
    }

    /// Gives each total to the last of `admitted` that adds to it.
    pub fn assign(mut self, admitted: &mut [QueuedJob]) {
        for queued in admitted.iter_mut().rev() {
            if let Job::Entry(Entry { run_call: Some(call), .. }) = &mut queued.job
                && call.edit.is_some()
            {
                call.total = self.0.remove(&call.run);
            }
        }
    }
}

/// The writer calls this as soon as `jobs` are stored, since it admits the next ones by the result.
pub(super) fn count_as_stored(jobs: &[&Job]) {
    jobs.iter().filter_map(|job| job.entry()?.run_edit()).for_each(QueuedEdit::was_stored);
}
