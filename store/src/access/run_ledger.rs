//! What each run has changed: all that is stored, and the edits that this node has queued.
//!
//! It is beside the access tables and not in them, so that an agent's keystroke is no change of access.

use std::{
    collections::HashMap,
    sync::{Arc, Weak},
};

use parking_lot::Mutex;
use tiergate_policies::{Changed, RunId};
use tokio::sync::OwnedMutexGuard;

/// The totals of every run that has changed something.
#[derive(Default)]
pub struct RunLedger {
    accounts: Mutex<Accounts>,
    locks: Mutex<HashMap<RunId, Weak<tokio::sync::Mutex<()>>>>,
}

#[derive(Default)]
struct Accounts {
    by_run: HashMap<RunId, Account>,
    last_revision: u64,
}

#[derive(Default)]
struct Account {
    stored: Changed,
    /// By the revision at which each was queued.
    queued: HashMap<u64, Changed>,
    /// It moves whenever the sum of those does.
    revision: u64,
}

impl Accounts {
    /// The run's account, under a new revision.
    fn revise(&mut self, run: &RunId) -> &mut Account {
        self.last_revision += 1;
        let account = self.by_run.entry(run.clone()).or_default();
        account.revision = self.last_revision;
        account
    }
}

/// While it is held, no other call of the run edits on this node.
pub struct RunLock {
    _guard: OwnedMutexGuard<()>,
}

impl RunLedger {
    /// All that the run has changed, its queued edits included.
    pub fn changed(&self, run: &RunId) -> Changed {
        self.accounts.lock().by_run.get(run).map_or_else(Changed::default, |account| {
            let mut sum = account.stored.clone();
            account.queued.values().for_each(|edit| sum.add(edit));
            sum
        })
    }

    /// As of the last commit that this node knows of.
    pub fn stored(&self, run: &RunId) -> Changed {
        self.accounts.lock().by_run.get(run).map(|account| account.stored.clone()).unwrap_or_default()
    }

    pub(super) fn revision(&self, run: &RunId) -> u64 {
        self.accounts.lock().by_run.get(run).map_or(0, |account| account.revision)
    }

    pub(crate) fn has_queued_edits(&self, run: &RunId) -> bool {
        self.accounts.lock().by_run.get(run).is_some_and(|account| !account.queued.is_empty())
    }

    pub(crate) async fn lock(&self, run: &RunId) -> RunLock {
        let lock = {
            let mut locks = self.locks.lock();
            locks.retain(|_, lock| lock.strong_count() > 0);
            let lock = locks.get(run).and_then(Weak::upgrade).unwrap_or_default();
            locks.insert(run.clone(), Arc::downgrade(&lock));
            lock
        };
        RunLock { _guard: lock.lock_owned().await }
    }

    pub(crate) fn queue(self: &Arc<Self>, run: &RunId, added: Changed) -> QueuedEdit {
        let mut accounts = self.accounts.lock();
        let account = accounts.revise(run);
        account.queued.insert(account.revision, added.clone());
        QueuedEdit { ledger: Arc::clone(self), run: run.clone(), key: account.revision, added }
    }

    /// Takes a total that another node has stored.
    pub(crate) fn set_stored(&self, run: &RunId, total: Changed) {
        self.accounts.lock().revise(run).stored = total;
    }

    /// Takes what the database holds in place of what memory held as stored.
    pub(crate) fn replace(&self, mut totals: HashMap<RunId, Changed>) {
        let mut accounts = self.accounts.lock();
        for run in accounts.by_run.keys() {
            totals.entry(run.clone()).or_default();
        }
        for (run, total) in totals {
            accounts.revise(&run).stored = total;
        }
    }

    pub(super) fn forget(&self, run: &RunId) {
        self.accounts.lock().by_run.remove(run);
    }
}

/// What one call in the log's queue adds to its run. If it is dropped before it is stored, it has cost nothing.
pub(crate) struct QueuedEdit {
    ledger: Arc<RunLedger>,
    run: RunId,
    key: u64,
    pub added: Changed,
}

impl QueuedEdit {
    pub fn was_stored(&self) {
        if let Some(account) = self.ledger.accounts.lock().by_run.get_mut(&self.run)
            && let Some(added) = account.queued.remove(&self.key)
        {
            account.stored.add(&added);
        }
    }
}

impl Drop for QueuedEdit {
    fn drop(&mut self) {
        let mut accounts = self.ledger.accounts.lock();
        if accounts.by_run.get_mut(&self.run).and_then(|account| account.queued.remove(&self.key)).is_some() {
            accounts.revise(&self.run);
        }
    }
}
