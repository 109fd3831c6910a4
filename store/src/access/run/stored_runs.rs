//! The runs in memory, by their ID and by their user.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use serde::Serialize;
use serde_json::json;
use tiergate_policies::{RunId, RunList, Shown, Subject, Timestamp};

use super::Run;

/// A run, with what follows from it and is needed often.
pub(super) struct StoredRun {
    pub run: Arc<Run>,
    pub summary: Shown,
    /// The lists of `summary` that are too long to record with decisions that do not need them.
    pub long_lists: Vec<RunList>,
    pub bytes: usize,
}

#[derive(Default)]
struct UserRuns {
    by_start: BTreeMap<(Timestamp, RunId), Arc<Run>>,
    bytes: usize,
}

#[derive(Default)]
pub(in crate::access) struct StoredRuns {
    by_id: HashMap<RunId, StoredRun>,
    by_user: HashMap<Subject, UserRuns>,
}

const MAX_SHORT_LIST_BYTES: usize = 1 << 10;

pub(super) fn size_as_json(value: &impl Serialize) -> usize {
    json!(value).to_string().len()
}

impl StoredRuns {
    pub fn put(&mut self, run: Arc<Run>) {
        self.remove(&run.id);
        let summary = run.summary();
        let is_long = |list: &RunList| {
            let bytes = match list {
                RunList::Documents => size_as_json(&summary.documents),
                RunList::Workspaces => size_as_json(&summary.workspaces),
                RunList::Labels => size_as_json(&summary.labels),
            };
            bytes > MAX_SHORT_LIST_BYTES
        };
        let long_lists = RunList::ALL.iter().copied().filter(is_long).collect();
        let bytes = size_as_json(&run);

        let own = self.by_user.entry(run.user.clone()).or_default();
        own.by_start.insert((run.started_at, run.id.clone()), Arc::clone(&run));
        own.bytes += bytes;
        self.by_id.insert(run.id.clone(), StoredRun { run, summary, long_lists, bytes });
    }

    pub fn remove(&mut self, id: &RunId) {
        let Some(StoredRun { run, bytes, .. }) = self.by_id.remove(id) else { return };
        let Some(own) = self.by_user.get_mut(&run.user) else { return };
        own.by_start.remove(&(run.started_at, run.id.clone()));
        own.bytes -= bytes;
        if own.by_start.is_empty() {
            self.by_user.remove(&run.user);
        }
    }

    pub(super) fn get(&self, id: &RunId) -> Option<&StoredRun> {
        self.by_id.get(id)
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &Arc<Run>> {
        self.by_id.values().map(|stored| &stored.run)
    }

    /// Oldest first.
    pub(super) fn of_user(&self, user: &Subject) -> impl DoubleEndedIterator<Item = &Arc<Run>> + use<'_> {
        self.by_user.get(user).into_iter().flat_map(|own| own.by_start.values())
    }

    /// 0 for a run that is not stored.
    pub(super) fn bytes_of_run(&self, id: &RunId) -> usize {
        self.get(id).map_or(0, |stored| stored.bytes)
    }

    pub(super) fn bytes_of_user(&self, user: &Subject) -> usize {
        self.by_user.get(user).map_or(0, |own| own.bytes)
    }
}
