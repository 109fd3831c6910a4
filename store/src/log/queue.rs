//! The jobs that wait for the writer, and what becomes of them.

use std::{
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use parking_lot::{Condvar, Mutex};
use tiergate_audit::Signer;
use tiergate_policies::{Reason, Timestamp};
use tokio::{
    sync::{Notify, OwnedRwLockWriteGuard, OwnedSemaphorePermit, oneshot, watch},
    time::{Instant, timeout, timeout_at},
};

use super::{CommitFailed, Effect, Entry, Follower, Lineage, Record, follow_up::Callbacks, watchdog::Watchdog};
use crate::{
    access::{AccessIndex, Change, ReadSet, Usage},
    decision_id::DecisionId,
    state::{PendingLoads, TakenLoads},
};

/// So many jobs wait for no others. The writer then works while further jobs are made.
pub const FULL_COMMIT: usize = 256;

/// How one job's commit ended.
pub(super) type Outcome = Result<DecisionId, CommitFailed>;

/// Runs when a job's commit has ended.
pub(super) type Callback = Box<dyn FnOnce(Outcome) + Send>;

/// One piece of work for the writer.
pub(super) enum Job {
    Entry(Entry),
    /// It has every update up to that place in its chain, or else all that are queued before it.
    Snapshot {
        /// For the row that notes its hash, on the chain of its tier.
        record: Record,
        part: String,
        data: Vec<u8>,
        up_to: Option<u64>,
        lineage: Lineage,
    },
    Flush,
    /// For the other nodes.
    Message(Vec<u8>),
    /// Keeps the other nodes from committing until the sender is dropped.
    BlockPeers(oneshot::Receiver<()>),
}

impl Job {
    /// The decisions that it adds rows for.
    pub fn records(&self) -> impl Iterator<Item = &Record> {
        let of_snapshot = if let Self::Snapshot { record, .. } = self { Some(record) } else { None };
        self.entry().into_iter().flat_map(Entry::records).chain(of_snapshot)
    }

    pub fn entry(&self) -> Option<&Entry> {
        if let Self::Entry(entry) = self { Some(entry) } else { None }
    }
}

/// What must still be so when a job commits. Only another node's commit can have changed it.
#[derive(Default)]
pub enum Precondition {
    #[default]
    Nothing,
    AccessVersion(u64),
    /// No fact in this read set has changed.
    Basis(ReadSet),
}

/// Says whether an entry failed only because another node's commit came first.
#[derive(Clone, Default)]
pub struct ConflictFlag(Arc<AtomicBool>);

impl ConflictFlag {
    pub fn is_set(&self) -> bool {
        self.0.load(Ordering::Acquire)
    }
}

/// A job, with its callback and the locks that it holds until it is stored.
pub(super) struct QueuedJob {
    pub job: Job,
    pub done: Callback,
    pub precondition: Precondition,
    pub conflict: Option<ConflictFlag>,
    /// Whether its callback wakes a task.
    pub is_awaited: bool,
    pub _slot: Option<OwnedSemaphorePermit>,
    pub _alone: Option<OwnedRwLockWriteGuard<()>>,
}

impl QueuedJob {
    pub fn new(job: Job, done: Callback) -> Self {
        Self {
            job,
            done,
            precondition: Precondition::Nothing,
            conflict: None,
            is_awaited: true,
            _slot: None,
            _alone: None,
        }
    }

    fn lineages(&self) -> &[Lineage] {
        match &self.job {
            Job::Entry(entry) => &entry.lineages,
            Job::Snapshot { lineage, .. } => std::slice::from_ref(lineage),
            _ => &[],
        }
    }

    pub fn is_current(&self, index: &AccessIndex) -> bool {
        !self.lineages().iter().any(Lineage::is_lost)
            && match &self.precondition {
                Precondition::Nothing => true,
                Precondition::AccessVersion(version) => *version == index.version(),
                Precondition::Basis(read_set) => index.is_unchanged(read_set),
            }
    }

    pub fn has_changes(&self) -> bool {
        let is_a_change = |effect: &Effect| matches!(effect, Effect::Changes(changes) if !changes.is_empty());
        matches!(&self.job, Job::Entry(entry) if entry.effects().any(is_a_change))
    }

    pub fn fail_with_conflict(self) {
        metrics::counter!("tiergate_overtaken_total").increment(1);
        self.conflict.iter().for_each(|flag| flag.0.store(true, Ordering::Release));
        self.fail();
    }

    pub fn fail(self) {
        self.lose_lineages();
        // Its edit stops counting for its run before its caller can try again.
        drop(self.job);
        (self.done)(Err(CommitFailed));
    }

    /// Has the rooms that it edits loaded again.
    pub fn lose_lineages(&self) {
        let Job::Entry(entry) = &self.job else { return };
        if entry.effects().any(|effect| !matches!(effect, Effect::Changes(_))) {
            self.lineages().iter().for_each(Lineage::lose);
        }
    }

    /// `None` for a maintenance task. It may rightly take long, and its background job must learn the true outcome.
    pub fn take_callback(&mut self) -> Option<Callback> {
        let is_maintenance = matches!(&self.job, Job::Entry(entry) if entry.task().is_some());
        (!is_maintenance).then(|| std::mem::replace(&mut self.done, Box::new(drop)))
    }
}

/// How long a job may wait for others to share its commit.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum CommitPriority {
    /// Until another job needs a commit.
    #[default]
    Deferred,
    /// For the commit interval, or until the end of a [`Gathering`].
    Normal,
    /// Its caller waits for it: on SQLite for half the interval, unless all recent callers are back.
    Awaited,
    /// Others wait too.
    Urgent,
}

/// How long the writer lets jobs gather after a commit under load.
#[derive(Clone, Copy)]
pub(super) struct GroupCommitWindow {
    pub since: Instant,
    pub interval: Duration,
    /// How many jobs that commit had, and how many came during it.
    pub callers: usize,
}

#[derive(Default)]
pub(super) struct Queue {
    pub waiting: Vec<QueuedJob>,
    /// The highest priority among the waiting jobs, if there are any.
    pub priority: CommitPriority,
    pub is_closed: bool,
    /// How many jobs have ever been queued.
    pub count: u64,
    /// While the writer will come by itself: how many jobs it hopes for.
    lingers_for: Option<usize>,
    is_gathering: bool,
}

impl Queue {
    /// Whether the writer has anything to attend to.
    pub fn needs_writer(&self) -> bool {
        match self.priority {
            _ if self.is_closed => true,
            _ if self.waiting.is_empty() => false,
            CommitPriority::Deferred => false,
            CommitPriority::Normal => !self.is_gathering,
            CommitPriority::Awaited | CommitPriority::Urgent => true,
        }
    }

    /// `None` once the log is closed and empty.
    fn take_jobs(&mut self) -> Option<Vec<QueuedJob>> {
        (!self.is_closed || !self.waiting.is_empty()).then(|| std::mem::take(&mut self.waiting))
    }
}

/// While this lives, edits are queued without waking the writer. They are committed together when it is dropped.
pub struct Gathering(Arc<LogState>);

impl Gathering {
    pub(super) fn begin(log: &Arc<LogState>) -> Self {
        log.queue.lock().is_gathering = true;
        Self(Arc::clone(log))
    }
}

impl Drop for Gathering {
    fn drop(&mut self) {
        self.0.end_gathering();
    }
}

/// What the writer shares with those who queue jobs.
pub(super) struct LogState {
    pub queue: Mutex<Queue>,
    /// For a writer that is a task, and for one that is a thread.
    pub wake: Notify,
    unblock: Condvar,
    pub is_failing: AtomicBool,
    pub watchdog: Watchdog,
    pub index: Arc<AccessIndex>,
    pub usage: Arc<Usage>,
    pub loads: Arc<PendingLoads>,
    /// Memory has every commit from before this instant.
    pub confirmed_at: Mutex<Instant>,
    pub committed: watch::Sender<()>,
    pub follower: OnceLock<Box<dyn Follower>>,
    pub signer: OnceLock<Arc<Signer>>,
}

impl LogState {
    pub fn new(index: &Arc<AccessIndex>, usage: &Arc<Usage>, loads: &Arc<PendingLoads>) -> Arc<Self> {
        Arc::new(Self {
            queue: Mutex::default(),
            wake: Notify::new(),
            unblock: Condvar::new(),
            is_failing: AtomicBool::new(false),
            watchdog: Watchdog::default(),
            index: Arc::clone(index),
            usage: Arc::clone(usage),
            loads: Arc::clone(loads),
            confirmed_at: Mutex::new(Instant::now()),
            committed: watch::Sender::new(()),
            follower: OnceLock::new(),
            signer: OnceLock::new(),
        })
    }

    pub fn push(&self, queued: QueuedJob, priority: CommitPriority) {
        let mut queue = self.queue.lock();
        if queue.is_closed || self.watchdog.is_stalled() {
            drop(queue);
            return queued.fail();
        }
        let was_needed = queue.needs_writer();
        let priority = if queue.waiting.len() >= FULL_COMMIT { CommitPriority::Urgent } else { priority };
        let is_more_urgent = queue.waiting.is_empty() || priority > queue.priority;
        if is_more_urgent {
            queue.priority = priority;
        }
        queue.waiting.push(queued);
        queue.count += 1;
        let has_all_callers = queue.priority > CommitPriority::Normal && queue.lingers_for == Some(queue.waiting.len());
        let should_wake = queue.needs_writer() && (!was_needed || is_more_urgent || has_all_callers);
        drop(queue);
        if should_wake {
            self.wake_writer();
        }
    }

    pub fn end_gathering(&self) {
        let mut queue = self.queue.lock();
        if std::mem::take(&mut queue.is_gathering) && queue.needs_writer() {
            queue.priority = CommitPriority::Urgent;
            drop(queue);
            self.wake_writer();
        }
    }

    /// The loads that the rows of `jobs` are to note.
    pub fn take_loads(&self, jobs: &[&Job]) -> TakenLoads<'_> {
        self.loads.take(jobs.iter().flat_map(|job| job.records()).map(|record| &record.chain))
    }

    pub fn wake_writer(&self) {
        self.wake.notify_one();
        self.unblock.notify_one();
    }

    /// Like [`Self::next_jobs`], on a thread of its own.
    pub fn block_for_jobs(
        &self,
        linger: Option<GroupCommitWindow>,
        patience: Option<Duration>,
    ) -> Option<Vec<QueuedJob>> {
        let mut queue = self.queue.lock();
        let is_idle = |queue: &mut Queue| !queue.needs_writer();
        match patience {
            Some(patience) => drop(self.unblock.wait_while_for(&mut queue, is_idle, patience)),
            None => self.unblock.wait_while(&mut queue, is_idle),
        }
        if let Some(GroupCommitWindow { since, interval, callers }) = linger {
            let is_calm = |queue: &mut Queue| queue.priority == CommitPriority::Normal && !queue.is_closed;
            let lacks_callers = |queue: &mut Queue| {
                queue.priority == CommitPriority::Awaited && queue.waiting.len() < callers && !queue.is_closed
            };
            queue.lingers_for = Some(callers);
            self.unblock.wait_while_until(&mut queue, is_calm, (since + interval).into_std());
            self.unblock.wait_while_until(&mut queue, lacks_callers, (since + interval / 2).into_std());
            queue.lingers_for = None;
        }
        queue.take_jobs()
    }

    /// It may return no jobs once `patience` is up, and returns `None` once the log is closed.
    pub async fn next_jobs(&self, linger_until: Option<Instant>, patience: Duration) -> Option<Vec<QueuedJob>> {
        let needed = self.wait_until(Queue::needs_writer);
        timeout(patience, needed).await.ok();
        if let Some(until) = linger_until.filter(|until| Instant::now() < *until) {
            let hurried = self.wait_until(|queue| queue.priority != CommitPriority::Normal || queue.is_closed);
            timeout_at(until, hurried).await.ok();
        }
        self.queue.lock().take_jobs()
    }

    async fn wait_until(&self, condition: fn(&Queue) -> bool) {
        while !condition(&self.queue.lock()) {
            self.wake.notified().await;
        }
    }

    /// A commit costs far more than a row, so under load it pays to let rows gather. A lone writer
    /// who waits for each ack is not made to.
    pub fn is_busy(&self, last_count: usize) -> bool {
        last_count > 1 || !self.queue.lock().waiting.is_empty()
    }

    pub fn succeed(&self, jobs: Vec<QueuedJob>, ids: Vec<Option<DecisionId>>, started: Instant) {
        let elapsed = started.elapsed();
        let now = Timestamp::now();
        // This comes first, so that a caller who has an answer finds it counted.
        count_decisions(&jobs, &ids, elapsed);
        let _callbacks = Callbacks::begin();
        for (queued, id) in jobs.into_iter().zip(ids) {
            let (Job::Entry(entry), Some(id)) = (queued.job, id) else { continue };
            for effect in entry.own.1 {
                if let Effect::Changes(changes) = effect {
                    self.apply(changes, now.minus(elapsed));
                }
            }
            (queued.done)(Ok(id));
        }
    }

    pub fn apply(&self, changes: Vec<Change>, made_at: Timestamp) {
        for change in &changes {
            match change {
                Change::RemoveDocument(id, _) => self.usage.forget(id),
                Change::UpdateDocument(doc) => self.usage.set_owner(&doc.id, &doc.owner),
                Change::RemoveTier(id, tag) => self.usage.forget_tier(id, tag),
                _ => {}
            }
        }
        if Change::any_affects_access(&changes) {
            *self.index.changed_at.lock() = made_at;
        }
        self.index.apply(changes);
    }
}

fn count_decisions(jobs: &[QueuedJob], ids: &[Option<DecisionId>], elapsed: Duration) {
    let [mut allowed, mut denied, mut stale] = [0; 3];
    for (queued, id) in jobs.iter().zip(ids) {
        let (Job::Entry(entry), Some(_)) = (&queued.job, id) else { continue };
        for record in entry.records() {
            let reason = record.decision.denial().map(|denial| denial.reason);
            *if reason.is_some() { &mut denied } else { &mut allowed } += record.repeats;
            stale += if reason == Some(Reason::ClaimsStale) { record.repeats } else { 0 };
        }
    }
    metrics::counter!("tiergate_decisions_total", "outcome" => "allow").increment(allowed);
    metrics::counter!("tiergate_decisions_total", "outcome" => "deny").increment(denied);
    metrics::counter!("tiergate_stale_claims_total").increment(stale);
    if allowed + denied > 0 {
        metrics::histogram!("tiergate_commit_seconds").record(elapsed);
    }
}
