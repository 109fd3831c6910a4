//! Notices when the SQLite writer is stuck, and fails the callers who wait for it.
//!
//! The writer cannot do that itself: it may be blocked by another process's write lock, or by a disk
//! that does not answer. A PostgreSQL writer needs no watchdog, because each of its steps has a timeout.

use std::{
    sync::{
        Weak,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use parking_lot::Mutex;
use sea_orm::DbErr;
use tokio::{sync::Notify, time::sleep};

use super::{
    CommitFailed,
    queue::{Callback, LogState, QueuedJob},
};

/// The log is stalled once one commit has taken this long.
pub(crate) const STALLED_AFTER: Duration = Duration::from_secs(10);
const TICK: Duration = Duration::from_secs(1);

/// Knows how long the running commit has taken, and whether the log is stalled.
#[derive(Default)]
pub(super) struct Watchdog {
    commit: Mutex<Option<RunningCommit>>,
    is_stalled: AtomicBool,
    stall_began: Notify,
}

struct RunningCommit {
    /// Counted in ticks, so that the time for which the whole process was paused does not count.
    age: Duration,
    /// The callback of each job, in the order of the jobs.
    callbacks: Vec<Option<Callback>>,
}

impl Watchdog {
    /// Keeps the callbacks of `jobs` until [`Self::commit_ended`].
    pub fn commit_began(&self, jobs: &mut [QueuedJob]) {
        let callbacks = jobs.iter_mut().map(QueuedJob::take_callback).collect();
        *self.commit.lock() = Some(RunningCommit { age: Duration::ZERO, callbacks });
    }

    /// Gives the callbacks back, unless a stall has used them up.
    pub fn commit_ended(&self, jobs: &mut [QueuedJob]) {
        let Some(commit) = self.commit.lock().take() else {
            // The rooms have told their clients that these edits failed, so they must be loaded again.
            return jobs.iter().for_each(QueuedJob::lose_lineages);
        };
        for (job, callback) in jobs.iter_mut().zip(commit.callbacks) {
            if let Some(callback) = callback {
                job.done = callback;
            }
        }
    }

    /// The writer calls this once the stalled commit has ended, and what it stored is in the index.
    pub fn end_stall(&self) {
        self.is_stalled.store(false, Ordering::Release);
        tracing::info!("the commit log is no longer stalled");
    }

    pub fn is_stalled(&self) -> bool {
        self.is_stalled.load(Ordering::Acquire)
    }

    /// After a stall, the callers have been told that their commit failed. It must then not be made.
    pub fn check_callers_still_wait(&self) -> Result<(), DbErr> {
        if self.is_stalled() {
            return Err(DbErr::Custom("the write lock came after the callers had been failed".into()));
        }
        Ok(())
    }

    /// Waits for `work`, but not while the log is stalled.
    pub async fn unless_stalled<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let stalled = async {
            let began = self.stall_began.notified();
            if !self.is_stalled() {
                began.await;
            }
        };
        tokio::select! {
            biased;
            done = work => Some(done),
            () = stalled => None,
        }
    }

    fn tick(&self, log: &LogState) {
        // The lock is held to the end, so the writer takes no further job before the queued ones have failed.
        let mut running = self.commit.lock();
        if let Some(commit) = running.as_mut() {
            commit.age += TICK;
        }
        let Some(commit) = running.take_if(|commit| commit.age >= STALLED_AFTER) else { return };

        tracing::error!(
            "the commit log is stalled, and calls fail until it moves; is another process writing to the database?"
        );
        self.stall(log, commit.callbacks);
    }

    /// For a writer that has panicked. The log stays stalled until the gateway is started again.
    pub fn writer_died(&self, log: &LogState) {
        let callbacks = self.commit.lock().take().map(|commit| commit.callbacks);
        self.stall(log, callbacks.unwrap_or_default());
    }

    fn stall(&self, log: &LogState, callbacks: Vec<Option<Callback>>) {
        self.is_stalled.store(true, Ordering::Release);
        self.stall_began.notify_waiters();
        for callback in callbacks.into_iter().flatten() {
            callback(Err(CommitFailed));
        }
        let queued = std::mem::take(&mut log.queue.lock().waiting);
        queued.into_iter().for_each(QueuedJob::fail);
    }
}

/// Runs until the log is dropped.
pub(super) async fn watch(log: Weak<LogState>) {
    loop {
        sleep(TICK).await;
        let Some(log) = log.upgrade() else { return };
        log.watchdog.tick(&log);
    }
}
