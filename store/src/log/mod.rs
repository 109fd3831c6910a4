//! The commit log: one queue, one writer, one synced transaction for whatever has gathered.
//!
//! The order of the queue is the order of events. A caller takes a [`Turn`], makes sure that its
//! decision is still current, and queues its entry. A change of access takes its turn alone and
//! keeps it until the change is stored and in the index. So nothing decided under the old rights can
//! be queued behind the change that removed them.

mod batch;
mod entry;
mod uses;
mod writer;

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

pub use entry::{CommitFailed, DecisionId, Effect, Entry, Lineage, Record};
use parking_lot::Mutex;
use sea_orm::DatabaseConnection;
use tokio::{
    sync::{Notify, OwnedRwLockReadGuard, OwnedRwLockWriteGuard, OwnedSemaphorePermit, RwLock, Semaphore, oneshot},
    task::JoinHandle,
};

use crate::{Index, StoreError, Usage};

/// Callers wait once this many entries do.
const QUEUE_CAPACITY: usize = 4096;

type Outcome = Result<DecisionId, CommitFailed>;

type Done = Box<dyn FnOnce(Outcome) + Send>;

enum Job {
    Entry(Entry),
    Snapshot { chain: Arc<str>, part: String, data: Vec<u8>, lineage: Lineage },
    Flush,
}

struct Queued {
    job: Job,
    done: Done,
    _slot: Option<OwnedSemaphorePermit>,
    _alone: Option<OwnedRwLockWriteGuard<()>>,
}

#[derive(Default)]
struct Queue {
    waiting: Vec<Queued>,
    /// Someone waits on one of them, so the writer should not linger for more.
    is_urgent: bool,
    is_closed: bool,
}

#[derive(Default)]
struct Shared {
    queue: Mutex<Queue>,
    wake: Notify,
    is_failing: AtomicBool,
}

impl Shared {
    fn push(&self, queued: Queued, is_urgent: bool) {
        let mut queue = self.queue.lock();
        if queue.is_closed {
            drop(queue);
            return writer::fail(queued);
        }
        let should_wake = queue.waiting.is_empty() || (is_urgent && !queue.is_urgent);
        queue.waiting.push(queued);
        queue.is_urgent |= is_urgent;
        drop(queue);
        if should_wake {
            self.wake.notify_one();
        }
    }
}

pub struct Log {
    shared: Arc<Shared>,
    slots: Arc<Semaphore>,
    turns: Arc<RwLock<()>>,
    writer: Mutex<Option<JoinHandle<()>>>,
}

impl Log {
    pub(crate) async fn start(
        db: DatabaseConnection,
        index: Arc<Index>,
        usage: Arc<Usage>,
        interval: Duration,
    ) -> Result<Self, StoreError> {
        let shared = Arc::<Shared>::default();
        let writer = writer::Writer::new(db, index, usage, Arc::clone(&shared)).await?;
        let writer = Mutex::new(Some(tokio::spawn(writer.run(interval))));
        Ok(Self { shared, slots: Arc::new(Semaphore::new(QUEUE_CAPACITY)), turns: Arc::default(), writer })
    }

    /// A turn during which access does not change. Many callers hold one at a time.
    pub async fn turn(&self) -> Turn {
        let slot = Arc::clone(&self.slots).acquire_owned().await.ok();
        let hold = Hold::Together { _guard: Arc::clone(&self.turns).read_owned().await };
        Turn { shared: Arc::clone(&self.shared), slot, hold }
    }

    /// A turn in which to change access.
    pub async fn turn_alone(&self) -> Turn {
        let hold = Hold::Alone(Arc::clone(&self.turns).write_owned().await);
        Turn { shared: Arc::clone(&self.shared), slot: None, hold }
    }

    /// Waits until everything queued so far is stored or has failed.
    pub async fn flush(&self) {
        let (flushed, wait) = oneshot::channel::<()>();
        let done = Box::new(move |_| drop(flushed));
        self.shared.push(Queued { job: Job::Flush, done, _slot: None, _alone: None }, true);
        wait.await.ok();
    }

    /// Whether the last attempt to commit failed. The writer keeps trying by itself.
    pub fn is_failing(&self) -> bool {
        self.shared.is_failing.load(Ordering::Relaxed)
    }

    pub(crate) async fn close(&self) {
        self.shared.queue.lock().is_closed = true;
        self.shared.wake.notify_one();
        let writer = self.writer.lock().take();
        if let Some(writer) = writer {
            writer.await.ok();
        }
    }
}

enum Hold {
    Together { _guard: OwnedRwLockReadGuard<()> },
    Alone(OwnedRwLockWriteGuard<()>),
}

pub struct Turn {
    shared: Arc<Shared>,
    slot: Option<OwnedSemaphorePermit>,
    hold: Hold,
}

impl Turn {
    pub fn is_alone(&self) -> bool {
        matches!(self.hold, Hold::Alone(_))
    }

    /// Queues `entry` for the next commit that is due. `done` runs on the writer, in log order, once
    /// the entry is stored or has failed; it must not block.
    pub fn stream(self, entry: Entry, done: impl FnOnce(Outcome) + Send + 'static) {
        self.push(Job::Entry(entry), Box::new(done), false);
    }

    /// Queues `entry` at once, for a caller who waits for it. `done` runs as in [`Self::stream`].
    pub fn commit<T: Send + 'static>(
        self,
        entry: Entry,
        done: impl FnOnce(DecisionId) -> T + Send + 'static,
    ) -> impl Future<Output = Result<T, CommitFailed>> + Send + 'static {
        self.conclude(entry, |outcome| outcome.map(done))
    }

    /// Like [`Self::commit`], with a `done` that hears of a failure too.
    pub fn conclude<T: Send + 'static>(
        self,
        entry: Entry,
        done: impl FnOnce(Outcome) -> Result<T, CommitFailed> + Send + 'static,
    ) -> impl Future<Output = Result<T, CommitFailed>> + Send + 'static {
        let (answer, wait) = oneshot::channel();
        let done = Box::new(move |outcome: Outcome| drop(answer.send(done(outcome))));
        self.push(Job::Entry(entry), done, true);
        async { wait.await.unwrap_or(Err(CommitFailed)) }
    }

    /// Replaces the room's updates that are queued or stored by now with `snapshot`, which must
    /// contain exactly those.
    pub fn compact(self, chain: Arc<str>, part: String, snapshot: Vec<u8>, lineage: Lineage) {
        self.push(Job::Snapshot { chain, part, data: snapshot, lineage }, Box::new(|_| ()), false);
    }

    fn push(self, job: Job, done: Done, is_urgent: bool) {
        // A shared turn ends once its job has a place in the queue, which is when this returns.
        let (alone, _together) = match self.hold {
            Hold::Alone(guard) => (Some(guard), None),
            together @ Hold::Together { .. } => (None, Some(together)),
        };
        self.shared.push(Queued { job, done, _slot: self.slot, _alone: alone }, is_urgent);
    }
}
