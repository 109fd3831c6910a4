//! The commit log: one queue, one writer, one synced transaction for whatever has gathered.
//!
//! The order of the queue is the order of events. A caller takes a [`Turn`], makes sure that its
//! decision is still current, and queues its entry. A change of access takes its turn alone and
//! keeps it until the change is stored and in the index. So nothing decided under the old rights can
//! be queued behind the change that removed them.
//!
//! Other nodes take no turns here. Against their changes, each job has a [`Precondition`].

mod batch;
mod building;
mod direct;
mod entry;
pub(crate) mod feed;
mod follow_up;
mod follower;
mod last_seen;
mod node;
mod queue;
mod rows;
mod run_calls;
mod table_writes;
mod tail;
mod watchdog;
mod writer;

use std::{
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use parking_lot::Mutex;
use sea_orm::{ConnectionTrait, DatabaseConnection};
use tiergate_audit::Signer;
use tiergate_policies::{Action, RunId, Target};
use tokio::{
    sync::{OwnedRwLockReadGuard, OwnedRwLockWriteGuard, OwnedSemaphorePermit, RwLock, Semaphore, oneshot, watch},
    task::{JoinHandle, spawn_blocking},
};

pub(crate) use self::{direct::DirectConnection, watchdog::STALLED_AFTER};
pub use self::{
    entry::{CommitFailed, Effect, Entry, Lineage, Record},
    follow_up::after_callbacks,
    follower::Follower,
    queue::{ConflictFlag, FULL_COMMIT, Gathering, Precondition},
};
use self::{
    queue::{Callback, CommitPriority, Job, LogState, Outcome, QueuedJob},
    run_calls::RunCall,
};
use crate::{
    access::{AccessIndex, RunLock, Usage},
    decision_id::DecisionId,
    error::StoreError,
    state::PendingLoads,
    tables::SecretKey,
};

/// When this many entries are queued, further callers wait for their turn.
const QUEUE_CAPACITY: usize = 4096;

/// The one queue through which every decision and change is stored.
pub struct CommitLog {
    shared: Arc<LogState>,
    has_peers: bool,
    slots: Arc<Semaphore>,
    turns: Arc<RwLock<()>>,
    writer: Mutex<Option<JoinHandle<()>>>,
}

impl CommitLog {
    pub(crate) async fn start(
        db: DatabaseConnection,
        direct: DirectConnection,
        index: Arc<AccessIndex>,
        usage: Arc<Usage>,
        loads: &Arc<PendingLoads>,
        interval: Duration,
    ) -> Result<Self, StoreError> {
        let shared = LogState::new(&index, &usage, loads);
        let writer = writer::Writer::new(db, direct, Arc::clone(&shared)).await?;
        tokio::spawn(watchdog::watch(Arc::downgrade(&shared)));
        Ok(Self::new(shared, false, spawn_blocking(move || writer.run(interval))))
    }

    /// `instant` is the view of the database that `index` was loaded from.
    pub(crate) async fn join(
        db: DatabaseConnection,
        instant: &impl ConnectionTrait,
        key: SecretKey,
        (index, usage): (&Arc<AccessIndex>, &Arc<Usage>),
        loads: &Arc<PendingLoads>,
        interval: Duration,
    ) -> Result<Self, StoreError> {
        let position = feed::Position::last(instant).await?;
        let shared = LogState::new(index, usage, loads);
        let node = node::Node {
            db,
            last_failure: None,
            feed: feed::Feed { key, shared: Arc::clone(&shared), position, is_ahead: false, tail: None },
        };
        Ok(Self::new(shared, true, tokio::spawn(node.run(interval))))
    }

    fn new(shared: Arc<LogState>, has_peers: bool, writer: JoinHandle<()>) -> Self {
        let slots = Arc::new(Semaphore::new(QUEUE_CAPACITY));
        Self { shared, has_peers, slots, turns: Arc::default(), writer: Mutex::new(Some(writer)) }
    }

    /// A turn during which this node does not change access. Many callers hold one at a time.
    pub async fn turn(&self) -> Turn {
        let wait = async {
            let slot = Arc::clone(&self.slots).acquire_owned().await.ok();
            let guard = Arc::clone(&self.turns).read_owned().await;
            self.begin(slot, TurnLock::Together { _guard: guard }, None)
        };
        self.shared.watchdog.unless_stalled(wait).await.unwrap_or_else(|| self.begin(None, TurnLock::Stalled, None))
    }

    /// A turn in which to change access.
    pub async fn turn_alone(&self) -> Turn {
        let Some(guard) = self.shared.watchdog.unless_stalled(Arc::clone(&self.turns).write_owned()).await else {
            return self.begin(None, TurnLock::Stalled, None);
        };
        let (others_wait, release) = oneshot::channel();
        if self.has_peers {
            self.wait_for(Job::BlockPeers(release)).await;
        }
        self.begin(None, TurnLock::Alone(guard), Some(others_wait))
    }

    fn begin(
        &self,
        slot: Option<OwnedSemaphorePermit>,
        lock: TurnLock,
        others_wait: Option<oneshot::Sender<()>>,
    ) -> Turn {
        let precondition = if self.has_peers {
            Precondition::AccessVersion(self.shared.index.version())
        } else {
            Precondition::Nothing
        };
        Turn { shared: Arc::clone(&self.shared), slot, lock, precondition, conflict: None, _others_wait: others_wait }
    }

    /// Lets the edits that are about to be queued share one commit.
    pub fn gather(&self) -> Gathering {
        Gathering::begin(&self.shared)
    }

    /// How many jobs have been queued since the start.
    pub fn jobs_queued(&self) -> u64 {
        self.shared.queue.lock().count
    }

    /// Commits what has been gathered, though its [`Gathering`] is still held.
    pub fn end_gathering(&self) {
        self.shared.end_gathering();
    }

    /// Waits until everything queued so far is stored or has failed, and memory has what other nodes have stored.
    /// It does not wait for a stalled log. Use [`Self::try_flush`] before reading what was queued.
    pub async fn flush(&self) {
        self.wait_for(Job::Flush).await;
    }

    /// Like [`Self::flush`], for a caller who does not wait. `then` runs as a callback of the commit, and must not block.
    pub fn flush_then(&self, then: impl FnOnce() + Send + 'static) {
        let then = OnDrop(Some(then));
        let flush = QueuedJob { is_awaited: false, ..QueuedJob::new(Job::Flush, Box::new(move |_| drop(then))) };
        self.shared.push(flush, CommitPriority::Urgent);
    }

    /// Like [`Self::flush`]. It fails while the log is stalled, because a commit may then still land.
    pub async fn try_flush(&self) -> Result<(), CommitFailed> {
        self.flush().await;
        if self.is_stalled() { Err(CommitFailed) } else { Ok(()) }
    }

    /// Waits until memory has what other nodes have stored, or the database has failed to say.
    pub async fn catch_up(&self) {
        if self.has_peers {
            self.flush().await;
        }
    }

    /// For a call that may edit while a policy reads what `run` has changed. Hold it from before the call's first
    /// decision until its entry is queued. A call without it may fail at its commit, where it would have been denied.
    pub async fn lock_run(&self, run: &RunId) -> RunLock {
        let ledger = self.shared.index.run_ledger();
        let lock = ledger.lock(run).await;
        // The run's last edit may have gone to another node. Each commit of this node catches up by itself.
        if !ledger.has_queued_edits(run) {
            self.catch_up().await;
        }
        lock
    }

    async fn wait_for(&self, job: Job) {
        let (reached, wait) = oneshot::channel::<()>();
        self.shared.push(QueuedJob::new(job, Box::new(move |_| drop(reached))), CommitPriority::Urgent);
        wait.await.ok();
    }

    /// Another node has committed.
    pub(crate) fn peer_committed(&self) {
        if !self.shared.queue.lock().needs_writer() {
            self.shared.push(QueuedJob::new(Job::Flush, Box::new(drop)), CommitPriority::Normal);
        }
    }

    /// Fires after each commit of this node.
    pub(crate) fn commits(&self) -> watch::Receiver<()> {
        self.shared.committed.subscribe()
    }

    /// Passes `message` to the other nodes' followers, unless the next commit fails.
    pub fn send_to_peers(&self, message: Vec<u8>) {
        if self.has_peers {
            self.shared.push(QueuedJob::new(Job::Message(message), Box::new(drop)), CommitPriority::Normal);
        }
    }

    /// Sets who hears of the other nodes' commits. A second call has no effect.
    pub fn follow_with(&self, follower: impl Follower + 'static) {
        self.shared.follower.set(Box::new(follower)).ok();
    }

    pub(crate) fn sign_notes_with(&self, signer: Arc<Signer>) {
        self.shared.signer.set(signer).ok();
    }

    /// For how long other nodes may have been committing unnoticed.
    pub fn staleness(&self) -> Duration {
        if self.has_peers { self.shared.confirmed_at.lock().elapsed() } else { Duration::ZERO }
    }

    pub fn has_caught_up_since(&self, instant: tokio::time::Instant) -> bool {
        !self.has_peers || *self.shared.confirmed_at.lock() >= instant
    }

    pub fn depth(&self) -> usize {
        self.shared.queue.lock().waiting.len()
    }

    /// Whether the last attempt to commit failed, or has stalled. The writer keeps trying by itself.
    pub fn is_failing(&self) -> bool {
        self.shared.is_failing.load(Ordering::Relaxed) || self.is_stalled()
    }

    /// Whether one commit has taken so long that its callers, and all since, have been failed. It may still be stored.
    pub fn is_stalled(&self) -> bool {
        self.shared.watchdog.is_stalled()
    }

    fn stop(&self) {
        self.shared.queue.lock().is_closed = true;
        self.shared.wake_writer();
    }

    pub(crate) async fn close(&self) {
        self.stop();
        let writer = self.writer.lock().take();
        if let Some(writer) = writer {
            self.shared.watchdog.unless_stalled(writer).await;
        }
    }
}

impl Drop for CommitLog {
    fn drop(&mut self) {
        self.stop();
    }
}

/// A flush has no outcome, so its callback is only dropped.
struct OnDrop<F: FnOnce()>(Option<F>);

impl<F: FnOnce()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(|then| then());
    }
}

enum TurnLock {
    Together {
        _guard: OwnedRwLockReadGuard<()>,
    },
    Alone(OwnedRwLockWriteGuard<()>),
    /// The log stalled before the turn came, so whatever is queued in it fails.
    Stalled,
}

/// The right to queue one entry. No other caller on this node changes access while it is held.
pub struct Turn {
    shared: Arc<LogState>,
    slot: Option<OwnedSemaphorePermit>,
    lock: TurnLock,
    precondition: Precondition,
    conflict: Option<ConflictFlag>,
    _others_wait: Option<oneshot::Sender<()>>,
}

impl Turn {
    /// In place of the access version at the start of the turn.
    pub fn resting_on(self, precondition: Precondition) -> Self {
        Self { precondition, ..self }
    }

    /// Is set if the entry fails only because another node's commit came first.
    pub fn conflict_flag(&mut self) -> ConflictFlag {
        self.conflict.get_or_insert_default().clone()
    }

    pub fn is_alone(&self) -> bool {
        matches!(self.lock, TurnLock::Alone(_))
    }

    /// Queues `entry` for the next commit that is due. `done` runs in log order, once
    /// the entry is stored or has failed; it must not block.
    pub fn enqueue(self, entry: Entry, done: impl FnOnce(Outcome) + Send + 'static) {
        self.push(Job::Entry(entry), Box::new(done), CommitPriority::Normal);
    }

    /// Like [`Self::enqueue`], but the entry makes no commit due. Its caller must see to a [`CommitLog::flush`].
    pub fn defer(self, entry: Entry, done: impl FnOnce(Outcome) + Send + 'static) {
        self.push(Job::Entry(entry), Box::new(done), CommitPriority::Deferred);
    }

    /// Queues `entry` at once, for a caller who waits for it. `done` runs as in [`Self::enqueue`].
    pub fn commit<T: Send + 'static>(
        self,
        entry: Entry,
        done: impl FnOnce(DecisionId) -> T + Send + 'static,
    ) -> impl Future<Output = Result<T, CommitFailed>> + Send + 'static {
        self.commit_with_outcome(entry, |outcome| outcome.map(done))
    }

    /// Like [`Self::commit`], with a `done` that hears of a failure too.
    pub fn commit_with_outcome<T: Send + 'static>(
        self,
        entry: Entry,
        done: impl FnOnce(Outcome) -> Result<T, CommitFailed> + Send + 'static,
    ) -> impl Future<Output = Result<T, CommitFailed>> + Send + 'static {
        let (answer, wait) = oneshot::channel();
        let done = Box::new(move |outcome: Outcome| drop(answer.send(done(outcome))));
        let priority = if self.is_alone() { CommitPriority::Urgent } else { CommitPriority::Awaited };
        self.push(Job::Entry(entry), done, priority);
        async { wait.await.unwrap_or(Err(CommitFailed)) }
    }

    /// Replaces the room's updates that are queued or stored by now with `snapshot`, which must contain
    /// exactly those. Among several nodes, it replaces those `up_to` a place in the chain, and may contain more.
    /// A row in the gateway's own name records it.
    pub fn compact(self, chain: Arc<str>, part: String, snapshot: Vec<u8>, up_to: Option<u64>, lineage: Lineage) {
        let tier = chain.parse().unwrap_or(Target::Unknown);
        let record = Record { chain, ..Record::of_gateway(&self.shared.index, "compact", Action::Admin, tier) };
        self.push(
            Job::Snapshot { record, part, data: snapshot, up_to, lineage },
            Box::new(|_| ()),
            CommitPriority::Normal,
        );
    }

    fn push(self, mut job: Job, done: Callback, priority: CommitPriority) {
        if let Job::Entry(entry) = &mut job {
            entry.run_call = RunCall::of(entry, self.shared.index.run_ledger());
        }
        // A shared turn ends once its job has a place in the queue, which is when this returns.
        let (alone, _together) = match self.lock {
            TurnLock::Alone(guard) => (Some(guard), None),
            together @ TurnLock::Together { .. } => (None, Some(together)),
            TurnLock::Stalled => return QueuedJob::new(job, done).fail(),
        };
        let precondition = self.precondition;
        let conflict = self.conflict;
        let is_awaited = priority > CommitPriority::Normal;
        self.shared.push(
            QueuedJob { job, done, precondition, conflict, is_awaited, _slot: self.slot, _alone: alone },
            priority,
        );
    }
}
