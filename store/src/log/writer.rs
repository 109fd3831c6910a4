//! The one task that writes: when it commits, and what follows from success or failure.

use std::{
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use sea_orm::{DatabaseConnection, EntityTrait, TransactionTrait, sea_query::Expr};
use tokio::time::{Instant, timeout, timeout_at};

use super::{
    CommitFailed, DecisionId, Effect, Job, Lineage, Queued, Shared,
    batch::{Batch, Tail},
};
use crate::{
    Change, Index, StoreError, Usage,
    tables::{gateway_state, load_access},
};

const RETRY_INTERVAL: Duration = Duration::from_secs(1);

pub(super) struct Writer {
    db: DatabaseConnection,
    index: Arc<Index>,
    usage: Arc<Usage>,
    shared: Arc<Shared>,
    /// Dropped when a commit fails, since it has moved past what is stored.
    tail: Option<Tail>,
}

impl Writer {
    pub async fn new(
        db: DatabaseConnection,
        index: Arc<Index>,
        usage: Arc<Usage>,
        shared: Arc<Shared>,
    ) -> Result<Self, StoreError> {
        let tail = Some(Tail::load(&db).await?);
        Ok(Self { db, index, usage, shared, tail })
    }

    pub async fn run(mut self, interval: Duration) {
        let mut linger_until = None;
        while let Some(jobs) = self.next_jobs(linger_until).await {
            let (started, count) = (Instant::now(), jobs.len());
            self.settle(jobs).await;
            // A commit costs far more than a row, so under load it pays to let rows gather.
            // A lone writer who waits for each ack is not made to.
            let is_busy = count > 1 || !self.shared.queue.lock().waiting.is_empty();
            linger_until = is_busy.then(|| started + interval);
        }
        if let Err(error) = self.db.close().await {
            tracing::warn!(%error, "the database did not close cleanly");
        }
    }

    async fn next_jobs(&mut self, linger_until: Option<Instant>) -> Option<Vec<Queued>> {
        let shared = Arc::clone(&self.shared);
        let mut linger_until = linger_until.filter(|until| Instant::now() < *until);
        loop {
            {
                let mut queue = shared.queue.lock();
                if !queue.waiting.is_empty() && (linger_until.is_none() || queue.is_urgent || queue.is_closed) {
                    queue.is_urgent = false;
                    return Some(std::mem::take(&mut queue.waiting));
                } else if queue.is_closed {
                    return None;
                }
            }
            if let Some(until) = linger_until {
                linger_until = timeout_at(until, shared.wake.notified()).await.ok().map(|()| until);
            } else if self.tail.is_some() {
                shared.wake.notified().await;
            } else if timeout(RETRY_INTERVAL, shared.wake.notified()).await.is_err() {
                self.recover().await.ok();
            }
        }
    }

    async fn settle(&mut self, jobs: Vec<Queued>) {
        let (jobs, doomed): (Vec<_>, Vec<_>) =
            jobs.into_iter().partition(|job| !lineages(job).iter().any(Lineage::is_lost));
        doomed.into_iter().for_each(fail);
        match self.commit(jobs.iter().map(|queued| &queued.job).collect()).await {
            Ok(ids) => jobs.into_iter().zip(ids).for_each(|(job, id)| self.succeed(job, id)),
            Err(error) => {
                tracing::error!(%error, entries = jobs.len(), "a commit failed");
                self.shared.is_failing.store(true, Ordering::Relaxed);
                // Find out whether it was stored after all, before a change of access gives up its turn.
                self.recover().await.ok();
                jobs.into_iter().for_each(fail);
            }
        }
    }

    async fn commit(&mut self, jobs: Vec<&Job>) -> Result<Vec<Option<DecisionId>>, StoreError> {
        if self.tail.is_none() {
            let decided_at = self.index.version();
            self.recover().await?;
            if self.index.version() != decided_at {
                return Err(StoreError::unreadable("access changed after these entries were decided"));
            }
        }
        let mut tail = self.tail.take().ok_or_else(|| StoreError::unreadable("the log has no known end"))?;
        let transaction = self.db.begin().await?;
        let ids = Batch::write(&transaction, &mut tail, jobs).await?;
        transaction.commit().await?;
        self.tail = Some(tail);
        self.shared.is_failing.store(false, Ordering::Relaxed);
        Ok(ids)
    }

    /// Returns memory to what is stored, if the database takes writes again.
    async fn recover(&mut self) -> Result<(), StoreError> {
        let state = gateway_state::Entity::find().one(&self.db).await?;
        if state.map(|state| state.access_version.cast_unsigned()) != Some(self.index.version()) {
            self.index.replace(load_access(&self.db).await?);
        }
        let version = gateway_state::Column::AccessVersion;
        gateway_state::Entity::update_many().col_expr(version, Expr::col(version)).exec(&self.db).await?;
        self.tail = Some(Tail::load(&self.db).await?);
        self.shared.is_failing.store(false, Ordering::Relaxed);
        Ok(())
    }

    fn succeed(&self, queued: Queued, id: Option<DecisionId>) {
        let effects = if let Job::Entry(entry) = queued.job { entry.own.1 } else { Vec::new() };
        for effect in effects {
            let Effect::Changes(changes) = effect else { continue };
            for change in &changes {
                match change {
                    Change::RemoveDocument(id, _) => self.usage.forget(id),
                    Change::RemoveTier(id, tag) => self.usage.forget_tier(id, tag),
                    _ => {}
                }
            }
            self.index.apply(changes);
        }
        if let Some(id) = id {
            (queued.done)(Ok(id));
        }
    }
}

fn lineages(queued: &Queued) -> &[Lineage] {
    match &queued.job {
        Job::Entry(entry) => &entry.lineages,
        Job::Snapshot { lineage, .. } => std::slice::from_ref(lineage),
        Job::Flush => &[],
    }
}

pub(super) fn fail(queued: Queued) {
    if matches!(&queued.job, Job::Entry(entry) if entry.effects().any(|effect| !matches!(effect, Effect::Changes(_)))) {
        lineages(&queued).iter().for_each(Lineage::lose);
    }
    (queued.done)(Err(CommitFailed));
}
