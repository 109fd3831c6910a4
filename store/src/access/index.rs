//! The shared access index, and how to tell that a decision made from it still holds.

use std::{
    collections::BTreeSet,
    hash::{DefaultHasher, Hash, Hasher},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use parking_lot::{RwLock, RwLockReadGuard};
use tiergate_policies::{RunId, Timestamp, capability::Ancestor};
use tokio::sync::watch;

use super::{
    Access, Change, RunLedger,
    change::{POLICIES, end_of, links_of},
};

/// IDs share this many stamps. Two IDs on one stamp cost a needless decision, never a wrong one.
const STAMPS: usize = 1 << 16;

fn stamp_of(id: &str) -> u16 {
    let mut hasher = DefaultHasher::new();
    id.hash(&mut hasher);
    hasher.finish() as u16
}

/// One state of what a run has changed.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RunRevision(RunId, u64);

/// What a decision rests on: the IDs whose facts it read, as of an access version, until an instant.
#[derive(Debug, Clone)]
pub struct ReadSet {
    /// The oldest version in `stamps`.
    version: u64,
    /// Sorted; each with the version as of which it was read.
    stamps: Vec<(u16, u64)>,
    runs: Vec<RunRevision>,
    from: Timestamp,
    until: Timestamp,
}

impl ReadSet {
    /// For facts that are read from `version` of the access tables.
    pub(super) fn new(version: u64, now: Timestamp) -> Self {
        Self {
            version,
            stamps: vec![(stamp_of(POLICIES), version)],
            runs: Vec::new(),
            from: now.whole_second(),
            until: Timestamp::NEVER,
        }
    }

    /// It can end early only by a change to one of these.
    pub fn stamps(&self) -> impl Iterator<Item = u16> {
        self.stamps.iter().map(|(stamp, _)| *stamp)
    }

    pub fn window(&self) -> std::ops::Range<Timestamp> {
        self.from..self.until
    }

    /// Makes it end with the next change to the user, document, workspace or credential of this ID.
    pub fn rests_on(&mut self, id: &str) {
        self.add(stamp_of(id), self.version);
    }

    /// Makes it end with the run's next edit. That is no change of access, so only [`AccessIndex::still_holds`] notices.
    pub fn rests_on_run(&mut self, revision: RunRevision) {
        if !self.runs.contains(&revision) {
            self.runs.push(revision);
        }
    }

    pub(super) fn rests_on_ancestor(&mut self, ancestor: &Ancestor) {
        self.rests_on(&end_of(&ancestor.subject));
        ancestor.source.iter().for_each(|id| self.rests_on(id.as_str()));
        ancestor.block_ids.iter().for_each(|id| self.rests_on(id.as_str()));
    }

    pub fn ends_at(&mut self, instant: Option<Timestamp>) {
        self.until = self.until.min(instant.unwrap_or(Timestamp::NEVER));
    }

    pub(super) fn holds_within(&mut self, window: std::ops::Range<Timestamp>) {
        (self.from, self.until) = (self.from.max(window.start), self.until.min(window.end));
    }

    /// Makes this hold exactly while both do.
    pub fn include(&mut self, other: &Self) {
        other.stamps.iter().for_each(|(stamp, version)| self.add(*stamp, *version));
        other.runs.iter().for_each(|revision| self.rests_on_run(revision.clone()));
        self.version = self.version.min(other.version);
        self.from = self.from.max(other.from);
        self.until = self.until.min(other.until);
    }

    /// Holds exactly while every one of `bases` does.
    pub fn of_all<'a>(mut bases: impl Iterator<Item = &'a Self>) -> Option<Self> {
        let mut all = bases.next()?.clone();
        bases.for_each(|read_set| all.include(read_set));
        Some(all)
    }

    fn add(&mut self, stamp: u16, version: u64) {
        let place = self.stamps.partition_point(|(other, _)| *other < stamp);
        match self.stamps.get_mut(place) {
            Some((same, read_at)) if *same == stamp => *read_at = version.min(*read_at),
            _ => self.stamps.insert(place, (stamp, version)),
        }
    }
}

/// The [`Access`] tables behind a lock, with what it takes to tell whether a [`ReadSet`] has changed.
pub struct AccessIndex {
    access: RwLock<Access>,
    run_ledger: Arc<RunLedger>,
    version: AtomicU64,
    /// For each stamp, the last access version that changed one of its IDs.
    stamps: Box<[AtomicU64]>,
    changed: watch::Sender<()>,
    changed_stamps: parking_lot::Mutex<BTreeSet<u16>>,
    pub(crate) changed_at: parking_lot::Mutex<Timestamp>,
}

impl AccessIndex {
    pub fn new(mut access: Access) -> Self {
        let run_ledger = Arc::<RunLedger>::default();
        run_ledger.replace(std::mem::take(&mut access.loaded_run_changes));
        Self {
            run_ledger,
            version: AtomicU64::new(access.version),
            access: RwLock::new(access),
            stamps: (0..STAMPS).map(|_| AtomicU64::new(0)).collect(),
            changed: watch::Sender::new(()),
            changed_stamps: Default::default(),
            changed_at: Timestamp::now().into(),
        }
    }

    /// Do not hold this across an await, or take it twice.
    pub fn read(&self) -> RwLockReadGuard<'_, Access> {
        self.access.read()
    }

    /// [`Access::display_name`], for a caller that holds another short lock. It does not queue behind a waiting change,
    /// which may itself wait for a reader who wants that other lock.
    pub fn display_name(&self, author: &str) -> Option<String> {
        self.access.read_recursive().display_name(author).map(|(_, name)| name.to_owned())
    }

    pub fn version(&self) -> u64 {
        self.version.load(Ordering::Acquire)
    }

    pub fn run_ledger(&self) -> &Arc<RunLedger> {
        &self.run_ledger
    }

    /// Take this before reading what the run has changed, as with [`Self::read_set`].
    pub fn run_revision(&self, run: &RunId) -> RunRevision {
        RunRevision(run.clone(), self.run_ledger.revision(run))
    }

    /// Fires after each change.
    pub fn watch(&self) -> watch::Receiver<()> {
        self.changed.subscribe()
    }

    /// Those since the last call.
    pub fn take_changed_stamps(&self) -> BTreeSet<u16> {
        // A change is whole once its lock is free.
        let _access = self.read();
        std::mem::take(&mut self.changed_stamps.lock())
    }

    /// Take this before reading any fact: a change that slips in between then only ends it early.
    pub fn read_set(&self, now: Timestamp) -> ReadSet {
        ReadSet::new(self.version(), now)
    }

    /// When the commit of the latest change began, on whichever node.
    pub fn changed_at(&self) -> Timestamp {
        *self.changed_at.lock()
    }

    pub fn still_holds(&self, read_set: &ReadSet, now: Timestamp) -> bool {
        (read_set.from..read_set.until).contains(&now)
            && self.is_unchanged(read_set)
            && read_set.runs.iter().all(|RunRevision(run, revision)| self.run_ledger.revision(run) == *revision)
    }

    pub fn is_unchanged(&self, read_set: &ReadSet) -> bool {
        let is_unchanged = |(stamp, read_at): &(u16, u64)| {
            self.stamps.get(usize::from(*stamp)).is_some_and(|last| last.load(Ordering::Acquire) <= *read_at)
        };
        read_set.version == self.version() || read_set.stamps.iter().all(is_unchanged)
    }

    /// Makes the changes of one commit visible, all at once. For a store's index, only its log
    /// calls this.
    pub fn apply(&self, changes: Vec<Change>) {
        if !Change::any_affects_access(&changes) {
            return;
        }
        let mut access = self.access.write();
        let version = access.version + 1;
        for change in changes {
            let ended = change.ended_subject().map(end_of);
            let links = change.linked_document().map(links_of);
            for stamp in [change.key(), ended.as_deref(), links.as_deref()].into_iter().flatten().map(stamp_of) {
                self.stamps.get(usize::from(stamp)).iter().for_each(|last| last.store(version, Ordering::Release));
                self.changed_stamps.lock().insert(stamp);
            }
            if let Change::RemoveRun(id) = &change {
                self.run_ledger.forget(id);
            }
            access.apply(change);
        }
        self.publish(&mut access, version);
    }

    /// Takes what the database holds in place of what memory held.
    pub(crate) fn replace(&self, mut stored: Access) {
        self.run_ledger.replace(std::mem::take(&mut stored.loaded_run_changes));
        let mut access = self.access.write();
        let version = stored.version;
        *access = stored;
        self.stamps.iter().for_each(|stamp| stamp.store(version, Ordering::Release));
        // Every read set has this one.
        self.changed_stamps.lock().insert(stamp_of(POLICIES));
        self.publish(&mut access, version);
    }

    fn publish(&self, access: &mut Access, version: u64) {
        access.version = version;
        self.version.store(version, Ordering::Release);
        self.changed.send_replace(());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn read_sets_of_different_ages_hold_together_until_one_ends() {
        let (index, now) = (AccessIndex::new(Access::at_version(0)), Timestamp::from_seconds(1));
        let change = |id: &str| index.apply(vec![Change::RemoveUser(id.parse().unwrap())]);
        let resting_on = |id: &str| {
            let mut read_set = index.read_set(now);
            read_set.rests_on(id);
            read_set
        };
        let older = resting_on("user:a");
        change("user:b");
        let newer = resting_on("user:b");
        let both = ReadSet::of_all([&older, &newer].into_iter()).unwrap();
        assert!(index.still_holds(&both, now));
        change("user:b");
        assert!(index.still_holds(&older, now) && !index.still_holds(&both, now));
    }
}
