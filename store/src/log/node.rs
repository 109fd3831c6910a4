//! The writer of one node among several.
//!
//! A commit locks one row, takes in what the others have committed, drops the entries that this has
//! overtaken, and appends the rest. A change of access is made while the row is already locked.

use std::{
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use sea_orm::{DatabaseConnection, DatabaseTransaction, TransactionTrait};
use tokio::{
    sync::oneshot,
    time::{Instant, sleep, timeout},
};

use super::{
    batch::{Batch, Keys},
    feed::{Feed, Position},
    queue::{CommitPriority, Job, QueuedJob},
    run_calls::{RunTotals, count_as_stored},
    tail::LogTail,
};
use crate::{database, database::postgres, decision_id::DecisionId, error::StoreError, tables::content};

const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// For the lock, and again for the commit.
const PATIENCE: Duration = Duration::from_secs(30);
const LOCK: &str = "UPDATE gateway_state
    SET last_commit = last_commit + 1, prior_mark = mark, mark = (random() * 9e18)::bigint
    RETURNING last_commit - 1, prior_mark, last_commit, mark, access_version";

/// A transaction that has the row, and what it will be once it commits.
type Lock = (DatabaseTransaction, Position);

/// The writer on PostgreSQL.
pub(super) struct Node {
    pub db: DatabaseConnection,
    pub feed: Feed,
    /// The latest failure.
    pub last_failure: Option<String>,
}

async fn in_time<T>(work: impl Future<Output = Result<T, StoreError>>) -> Result<T, StoreError> {
    timeout(PATIENCE, work).await.unwrap_or(Err(StoreError::Cluster("the database did not answer in time")))
}

impl Node {
    pub async fn run(mut self, interval: Duration) {
        let shared = Arc::clone(&self.feed.shared);
        let mut linger_until = None;
        while let Some(mut jobs) = shared.next_jobs(linger_until, POLL_INTERVAL).await {
            let started = Instant::now();
            let count = jobs.len();
            let mut held = None;
            loop {
                let holds: Vec<_> = jobs.extract_if(.., |queued| matches!(queued.job, Job::BlockPeers(_))).collect();
                self.commit_and_notify(held.take(), jobs).await;
                // Any before the last were given up, or it could not have had its turn.
                let Some(QueuedJob { job: Job::BlockPeers(release), done, .. }) = holds.into_iter().next_back() else {
                    break;
                };
                let lock = in_time(self.lock()).await.inspect_err(|error| self.note_failure(error));
                drop(done);
                held = self.hold(lock.ok(), release).await;
                jobs = std::mem::take(&mut shared.queue.lock().waiting);
            }
            linger_until = shared.is_busy(count).then(|| started + interval);
        }
    }

    /// Until the turn ends. Nothing can be committed meanwhile, so a flush only needs the lock to be still held.
    async fn hold(&self, lock: Option<Lock>, mut release: oneshot::Receiver<()>) -> Option<Lock> {
        let shared = &self.feed.shared;
        let lock = lock?;
        let mut beat = Instant::now() + POLL_INTERVAL;
        loop {
            let flushes: Vec<_> = {
                let mut queue = shared.queue.lock();
                if queue.waiting.iter().any(|queued| !matches!(queued.job, Job::Flush | Job::Message(_))) {
                    return Some(lock);
                }
                queue.priority = queue.priority.min(CommitPriority::Normal);
                queue.waiting.extract_if(.., |queued| matches!(queued.job, Job::Flush)).collect()
            };
            if !flushes.is_empty() {
                self.confirm_held(&lock).await?;
            }
            drop(flushes);
            tokio::select! {
                _ = &mut release => return Some(lock),
                () = shared.wake.notified() => {}
                // Or the others would take this node for dead.
                () = sleep(beat.saturating_duration_since(Instant::now())) => {
                    beat = Instant::now() + POLL_INTERVAL;
                    self.confirm_held(&lock).await?;
                }
            }
        }
    }

    /// Memory is current for as long as this node has the lock. `None` if the database has taken it away.
    async fn confirm_held(&self, (transaction, _): &Lock) -> Option<()> {
        let asked = Instant::now();
        timeout(PATIENCE, Position::last(transaction)).await.ok()?.ok()?;
        *self.feed.shared.confirmed_at.lock() = asked;
        Some(())
    }

    async fn commit_and_notify(&mut self, held: Option<Lock>, mut jobs: Vec<QueuedJob>) {
        let shared = Arc::clone(&self.feed.shared);
        let started = Instant::now();
        if jobs.iter().all(|queued| matches!(queued.job, Job::Flush)) {
            if let Some((lock, _)) = held {
                if let Ok(Ok(())) = timeout(PATIENCE, lock.rollback()).await {
                    *shared.confirmed_at.lock() = started;
                }
            } else if let Err(error) = in_time(self.catch_up()).await {
                self.note_failure(&error);
            }
            return;
        }
        let lock = if let Some(lock) = held { Ok(lock) } else { in_time(self.lock()).await };
        match async { in_time(self.commit(lock?, &mut jobs)).await }.await {
            Ok(ids) => {
                // It had the lock until now, so no other node has committed unnoticed.
                *shared.confirmed_at.lock() = started;
                shared.is_failing.store(false, Ordering::Relaxed);
                shared.committed.send_replace(());
                shared.succeed(jobs, ids, started);
            }
            // If it was stored after all, the feed has it, like another node's.
            Err(error) => {
                self.note_failure(&error);
                jobs.into_iter().for_each(QueuedJob::fail);
            }
        }
    }

    fn note_failure(&mut self, error: &StoreError) {
        let is_new = self
            .last_failure
            .replace(error.to_string())
            .is_none_or(|last_failure| self.feed.is_ahead && last_failure != error.to_string());
        if !self.feed.shared.is_failing.swap(true, Ordering::Relaxed) || is_new {
            tracing::error!(%error, "the shared database fails; this node keeps trying");
        }
    }

    async fn catch_up(&mut self) -> Result<(), StoreError> {
        let asked = Instant::now();
        let last = Position::last(&self.db).await?;
        if !self.feed.follow(&self.db, last).await? {
            let instant = database::snapshot(&self.db).await?;
            let last = Position::last(&instant).await?;
            Box::pin(self.feed.start_over(&instant, last)).await?;
        }
        *self.feed.shared.confirmed_at.lock() = asked;
        Ok(())
    }

    /// On return, memory has all that was ever committed.
    async fn lock(&mut self) -> Result<Lock, StoreError> {
        loop {
            let asked = Instant::now();
            let lock = self.db.begin().await?;
            match postgres::query_one(&lock, LOCK).await {
                Ok(state) => {
                    let (last, version): (_, i64) = (Position::read(&state, 0)?, state.try_get_by_index(4)?);
                    if !self.feed.follow(&lock, last).await? {
                        lock.rollback().await?;
                    } else {
                        if self.feed.shared.index.version() != version.cast_unsigned() {
                            Box::pin(self.feed.start_over(&lock, last)).await?;
                        }
                        *self.feed.shared.confirmed_at.lock() = asked;
                        return Ok((lock, Position::read(&state, 2)?));
                    }
                }
                Err(error) if postgres::is_lock_timeout(&error) => {
                    lock.rollback().await?;
                    postgres::end_silent_writers(&self.db).await?;
                }
                Err(error) => return Err(error.into()),
            }
            self.catch_up().await?;
        }
    }

    async fn commit(
        &mut self,
        (lock, own): Lock,
        jobs: &mut Vec<QueuedJob>,
    ) -> Result<Vec<Option<DecisionId>>, StoreError> {
        // One at a time, because an entry that goes takes the later ones of its room with it.
        let mut totals = RunTotals::default();
        for mut queued in std::mem::take(jobs) {
            let fits = queued.is_current(&self.feed.shared.index)
                && match &queued.job {
                    Job::Snapshot { record, part, up_to: Some(seq), .. } => {
                        content::compacted_to(&lock, &record.chain, part).await.is_ok_and(|stored| stored < *seq)
                    }
                    Job::Entry(entry) => match entry.task() {
                        Some(task) => task.is_still_due(&lock).await.unwrap_or(false),
                        None => true,
                    },
                    _ => true,
                }
                && totals.admit(&mut queued.job, &self.feed.shared.index);
            if fits { jobs.push(queued) } else { queued.fail_with_conflict() }
        }
        totals.assign(jobs);
        let mut tail = match self.feed.tail.take() {
            Some(tail) => tail,
            None => LogTail::load(&lock).await?,
        };
        let jobs: Vec<_> = jobs.iter().map(|queued| &queued.job).collect();
        let loads = self.feed.shared.take_loads(&jobs);
        let keys = Keys { secret: Some(&self.feed.key), signer: self.feed.shared.signer.get() };
        let ids = Batch::write(&lock, &mut tail, &jobs, &loads.notes, keys).await?;
        self.feed.write(&lock, own, tail.advance(&jobs), &jobs).await?;
        lock.commit().await?;
        count_as_stored(&jobs);
        loads.were_stored(tail.last_row_id);
        (self.feed.position, self.feed.tail) = (own, Some(tail));
        Ok(ids)
    }
}
