//! The one thread that writes to SQLite: when it commits, and what follows from a failure.

use std::{
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use sea_orm::{ConnectionTrait, DatabaseConnection, EntityTrait, ExprTrait, TransactionTrait, sea_query::Expr};
use tokio::{runtime::Handle, time::Instant};

use super::{DecisionId, Direct, Job, Queued, Shared, batch::Batch, tail::Tail};
use crate::{
    StoreError,
    tables::{gateway_state, load_access},
};

const RETRY_INTERVAL: Duration = Duration::from_secs(1);

pub(super) struct Writer {
    db: DatabaseConnection,
    direct: Direct,
    shared: Arc<Shared>,
    /// Dropped when a commit fails, since it has moved past what is stored.
    tail: Option<Tail>,
}

impl Writer {
    pub async fn new(db: DatabaseConnection, direct: Direct, shared: Arc<Shared>) -> Result<Self, StoreError> {
        let tail = Some(Tail::load(&db).await?);
        Ok(Self { db, direct, shared, tail })
    }

    pub fn run(mut self, interval: Duration) {
        let (runtime, mut linger_until) = (Handle::current(), None);
        while let Some(jobs) = self.shared.block_for_jobs(linger_until, self.tail.is_none().then_some(RETRY_INTERVAL)) {
            let (started, count) = (Instant::now(), jobs.len());
            if jobs.is_empty() {
                runtime.block_on(self.recover()).ok();
            } else {
                runtime.block_on(self.settle(jobs, started));
            }
            linger_until = self.shared.is_busy(count).then(|| started + interval);
        }
        drop(self.direct);
        // Closing does this too, unless a reader happens to close last.
        runtime.block_on(self.db.execute_unprepared("PRAGMA wal_checkpoint(PASSIVE)")).ok();
        if let Err(error) = runtime.block_on(self.db.close()) {
            tracing::warn!(%error, "the database did not close cleanly");
        }
    }

    async fn settle(&mut self, jobs: Vec<Queued>, started: Instant) {
        let (jobs, doomed): (Vec<_>, Vec<_>) = jobs.into_iter().partition(|job| job.is_current(&self.shared.index));
        doomed.into_iter().for_each(Queued::fail);
        match self.commit(jobs.iter().map(|queued| &queued.job).collect()).await {
            Ok(ids) => self.shared.succeed(jobs, ids, started),
            Err(error) => {
                tracing::error!(%error, entries = jobs.len(), "a commit failed");
                self.shared.is_failing.store(true, Ordering::Relaxed);
                // Find out whether it was stored after all, before a change of access gives up its turn.
                self.recover().await.ok();
                jobs.into_iter().for_each(Queued::fail);
            }
        }
    }

    async fn commit(&mut self, jobs: Vec<&Job>) -> Result<Vec<Option<DecisionId>>, StoreError> {
        if self.tail.is_none() {
            let decided_at = self.shared.index.version();
            self.recover().await?;
            if self.shared.index.version() != decided_at {
                return Err(StoreError::unreadable("access changed after these entries were decided"));
            }
        }
        let mut tail = self.tail.take().ok_or_else(|| StoreError::unreadable("the log has no known end"))?;
        let ids = match self.direct.commit(&mut tail, &jobs)? {
            Some(ids) => ids,
            None => {
                let transaction = self.db.begin().await?;
                let ids = Batch::write(&transaction, &mut tail, &jobs, None).await?;
                transaction.commit().await?;
                ids
            }
        };
        self.tail = Some(tail);
        self.shared.is_failing.store(false, Ordering::Relaxed);
        Ok(ids)
    }

    /// Returns memory to what is stored, if the database takes writes again.
    async fn recover(&mut self) -> Result<(), StoreError> {
        let state = gateway_state::Entity::find().one(&self.db).await?;
        if state.map(|state| state.access_version.cast_unsigned()) != Some(self.shared.index.version()) {
            self.shared.index.replace(load_access(&self.db).await?);
        }
        // SQLite writes nothing for an update that changes nothing.
        let probe = gateway_state::Column::LastCommit;
        gateway_state::Entity::update_many().col_expr(probe, Expr::col(probe).add(1)).exec(&self.db).await?;
        self.tail = Some(Tail::load(&self.db).await?);
        self.shared.is_failing.store(false, Ordering::Relaxed);
        Ok(())
    }
}
