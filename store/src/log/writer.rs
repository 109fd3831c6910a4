//! The one task that writes to SQLite: when it commits, and what follows from a failure.

use std::{
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use sea_orm::{DatabaseConnection, EntityTrait, TransactionTrait, sea_query::Expr};
use tokio::time::Instant;

use super::{DecisionId, Job, Queued, Shared, batch::Batch, tail::Tail};
use crate::{
    StoreError,
    tables::{gateway_state, load_access},
};

const RETRY_INTERVAL: Duration = Duration::from_secs(1);

pub(super) struct Writer {
    db: DatabaseConnection,
    shared: Arc<Shared>,
    /// Dropped when a commit fails, since it has moved past what is stored.
    tail: Option<Tail>,
}

impl Writer {
    pub async fn new(db: DatabaseConnection, shared: Arc<Shared>) -> Result<Self, StoreError> {
        let tail = Some(Tail::load(&db).await?);
        Ok(Self { db, shared, tail })
    }

    pub async fn run(mut self, interval: Duration) {
        let mut linger_until = None;
        while let Some(jobs) = self.shared.next_jobs(linger_until, self.tail.is_none().then_some(RETRY_INTERVAL)).await
        {
            let (started, count) = (Instant::now(), jobs.len());
            if jobs.is_empty() {
                self.recover().await.ok();
            } else {
                self.settle(jobs, started).await;
            }
            linger_until = self.shared.is_busy(count).then(|| started + interval);
        }
        if let Err(error) = self.db.close().await {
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
        let transaction = self.db.begin().await?;
        let ids = Batch::write(&transaction, &mut tail, &jobs, None).await?;
        transaction.commit().await?;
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
        let version = gateway_state::Column::AccessVersion;
        gateway_state::Entity::update_many().col_expr(version, Expr::col(version)).exec(&self.db).await?;
        self.tail = Some(Tail::load(&self.db).await?);
        self.shared.is_failing.store(false, Ordering::Relaxed);
        Ok(())
    }
}
