//! The one thread that writes to SQLite: when it commits, and what follows from a failure.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use sea_orm::{
    ConnectionTrait, DatabaseConnection, EntityTrait, ExprTrait, SqliteTransactionMode, TransactionOptions,
    TransactionTrait, sea_query::Expr,
};
use tokio::{runtime::Handle, task::JoinHandle, time::Instant};

use super::{
    DirectConnection,
    batch::{Batch, Keys},
    queue::{GroupCommitWindow, Job, LogState, QueuedJob},
    run_calls::{RunTotals, count_as_stored},
    tail::LogTail,
};
use crate::{
    database,
    decision_id::DecisionId,
    error::StoreError,
    state::load_access,
    tables::{gateway_state, load_run_changes},
};

const MAX_INLINE_JOBS: usize = 64;
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// The writer on SQLite.
pub(super) struct Writer {
    db: DatabaseConnection,
    direct: DirectConnection,
    shared: Arc<LogState>,
    /// Dropped when a commit fails, since it has moved past what is stored.
    tail: Option<LogTail>,
    /// Tells the callers of the last commit.
    notifying: Option<JoinHandle<()>>,
}

impl Writer {
    pub async fn new(
        db: DatabaseConnection,
        direct: DirectConnection,
        shared: Arc<LogState>,
    ) -> Result<Self, StoreError> {
        let tail = Some(LogTail::load(&db).await?);
        Ok(Self { db, direct, shared, tail, notifying: None })
    }

    pub fn run(self, interval: Duration) {
        let shared = Arc::clone(&self.shared);
        if catch_unwind(AssertUnwindSafe(|| self.write_until_closed(interval))).is_err() {
            shared.watchdog.writer_died(&shared);
        }
    }

    fn write_until_closed(mut self, interval: Duration) {
        let runtime = Handle::current();
        let mut linger = None;
        while let Some(jobs) = self.shared.block_for_jobs(linger, self.patience()) {
            let started = Instant::now();
            let count = jobs.len();
            let meanwhile = if jobs.is_empty() {
                self.build_tables(DirectConnection::close_journal);
                if self.tail.is_none() {
                    runtime.block_on(self.recover_while_idle());
                }
                0
            } else {
                runtime.block_on(self.commit_and_notify(jobs, started))
            };
            // The callers have their answers first, and so have work to do meanwhile.
            if self.tail.is_some() && self.direct.is_build_due() {
                self.build_tables(DirectConnection::build);
            }
            if self.shared.watchdog.is_stalled() {
                runtime.block_on(self.finish_notifying());
                self.shared.watchdog.end_stall();
            }
            // A lone writer who waits for each ack is not made to linger.
            linger = Some(GroupCommitWindow { since: started, interval, callers: count + meanwhile })
                .filter(|it| it.callers > 1);
        }
        runtime.block_on(self.finish_notifying());
        self.build_tables(DirectConnection::close_journal);
        drop(self.direct);
        // Closing does this too, unless a reader happens to close last.
        runtime.block_on(self.db.execute_unprepared("PRAGMA wal_checkpoint(PASSIVE)")).ok();
        if let Err(error) = runtime.block_on(self.db.close()) {
            tracing::warn!(%error, "the database did not close cleanly");
        }
    }

    /// How long to wait for a job, if there is something to do without one.
    fn patience(&self) -> Option<Duration> {
        if self.tail.is_none() { Some(RETRY_INTERVAL) } else { self.direct.patience() }
    }

    /// If it fails, the journal keeps its rows, and the writer must recover.
    fn build_tables(&mut self, build: fn(&mut DirectConnection) -> Result<(), StoreError>) {
        self.shared.watchdog.commit_began(&mut []);
        if let Err(error) = build(&mut self.direct) {
            tracing::error!(%error, "the tables could not be built from the journal");
            self.shared.is_failing.store(true, Ordering::Relaxed);
            self.tail = None;
        }
        self.shared.watchdog.commit_ended(&mut []);
    }

    /// Returns how many jobs came meanwhile.
    async fn commit_and_notify(&mut self, mut jobs: Vec<QueuedJob>, started: Instant) -> usize {
        let doomed = self.take_doomed(&mut jobs);
        if !doomed.is_empty() || self.tail.is_none() {
            self.finish_notifying().await;
        }
        doomed.into_iter().for_each(QueuedJob::fail);
        self.shared.watchdog.commit_began(&mut jobs);
        let outcome = self.commit(jobs.iter().map(|queued| &queued.job).collect()).await;
        self.finish_notifying().await;
        if let Err(error) = &outcome {
            tracing::error!(%error, entries = jobs.len(), "a commit failed");
            self.shared.is_failing.store(true, Ordering::Relaxed);
            // Find out whether it was stored after all, before a change of access gives up its turn.
            self.recover().await.ok();
        }
        self.shared.watchdog.commit_ended(&mut jobs);
        let meanwhile = self.shared.queue.lock().waiting.len();
        match outcome {
            // A change of access is in the index before the next jobs are held against it.
            Ok(ids) if jobs.iter().any(QueuedJob::has_changes) => self.shared.succeed(jobs, ids, started),
            // Edits are written to sockets from here. Under full load, that would keep the next commit waiting.
            Ok(ids) if jobs.len() <= MAX_INLINE_JOBS && !jobs.iter().any(|queued| queued.is_awaited) => {
                self.shared.succeed(jobs, ids, started);
            }
            // Waking a task from this thread costs a thread switch. From one of the runtime's workers, it does not.
            Ok(ids) => {
                let shared = Arc::clone(&self.shared);
                self.notifying = Some(tokio::spawn(async move { shared.succeed(jobs, ids, started) }));
            }
            Err(_) => jobs.into_iter().for_each(QueuedJob::fail),
        }
        meanwhile
    }

    /// Takes out the jobs that must fail. One at a time, because each takes the later ones of its room with it.
    fn take_doomed(&self, jobs: &mut Vec<QueuedJob>) -> Vec<QueuedJob> {
        let index = &self.shared.index;
        // After a failure, the runs' totals are not known until the writer has recovered.
        let knows_totals =
            |job: &Job| self.tail.is_some() || job.entry().is_none_or(|entry| entry.run_edit().is_none());
        let mut totals = RunTotals::default();
        let is_doomed = |queued: &mut QueuedJob| {
            let fits = queued.is_current(index) && knows_totals(&queued.job) && totals.admit(&mut queued.job, index);
            if !fits {
                queued.lose_lineages();
            }
            !fits
        };
        let doomed = jobs.extract_if(.., is_doomed).collect();
        totals.assign(jobs);
        doomed
    }

    async fn recover_while_idle(&mut self) {
        let access_version = self.shared.index.version();
        self.shared.watchdog.commit_began(&mut []);
        self.recover().await.ok();
        self.shared.watchdog.commit_ended(&mut []);
        // A change of access that seemed to fail was stored. What was queued meanwhile was decided without it.
        if self.shared.index.version() != access_version {
            let queued = std::mem::take(&mut self.shared.queue.lock().waiting);
            queued.into_iter().for_each(QueuedJob::fail);
        }
    }

    async fn finish_notifying(&mut self) {
        if let Some(notifying) = self.notifying.take()
            && let Err(error) = notifying.await
        {
            tracing::error!(%error, "some callers were not told of their commit");
        }
    }

    async fn commit(&mut self, jobs: Vec<&Job>) -> Result<Vec<Option<DecisionId>>, StoreError> {
        if self.tail.is_none() {
            let decided_at = self.shared.index.version();
            self.recover().await?;
            self.shared.watchdog.check_callers_still_wait()?;
            if self.shared.index.version() != decided_at {
                return Err(StoreError::unreadable("access changed after these entries were decided"));
            }
        }
        let mut tail = self.tail.take().ok_or_else(|| StoreError::unreadable("the log has no known end"))?;
        let loads = self.shared.take_loads(&jobs);
        let keys = Keys { secret: None, signer: self.shared.signer.get() };
        let ids = match self.direct.commit(&mut tail, &jobs, &loads.notes, keys, &self.shared.watchdog)? {
            Some(ids) => ids,
            None => {
                // All waiting for the write lock happens here, before anything is written.
                let mode = Some(SqliteTransactionMode::Immediate);
                let options = TransactionOptions { sqlite_transaction_mode: mode, ..TransactionOptions::default() };
                let transaction = self.db.begin_with_options(options).await?;
                self.shared.watchdog.check_callers_still_wait()?;
                let ids = Batch::write(&transaction, &mut tail, &jobs, &loads.notes, keys).await?;
                transaction.commit().await?;
                ids
            }
        };
        count_as_stored(&jobs);
        loads.were_stored(tail.last_row_id);
        self.tail = Some(tail);
        self.shared.is_failing.store(false, Ordering::Relaxed);
        Ok(ids)
    }

    /// Returns memory to what is stored, if the database takes writes again.
    async fn recover(&mut self) -> Result<(), StoreError> {
        self.direct.close_journal()?;
        let state = gateway_state::Entity::find().one(&self.db).await?;
        if state.map(|state| state.access_version.cast_unsigned()) != Some(self.shared.index.version()) {
            let loads = &self.shared.loads;
            let known_row = loads.known_row();
            let instant = database::snapshot(&self.db).await?;
            self.shared.index.replace(load_access(&instant, loads, known_row).await?);
            instant.commit().await?;
        } else {
            self.shared.index.run_ledger().replace(load_run_changes(&self.db).await?);
        }
        // SQLite writes nothing for an update that changes nothing.
        let probe = gateway_state::Column::LastCommit;
        gateway_state::Entity::update_many().col_expr(probe, Expr::col(probe).add(1)).exec(&self.db).await?;
        self.tail = Some(LogTail::load(&self.db).await?);
        self.shared.is_failing.store(false, Ordering::Relaxed);
        Ok(())
    }
}
