//! Has the writer build the tables from the journal, for a reader.

use std::sync::Arc;

use sea_orm::DbErr;
use tokio::sync::oneshot;

use super::{
    CommitLog,
    queue::{CommitPriority, Job, QueuedJob},
};
use crate::{
    error::StoreError,
    journal::{BuildProgress, Needed},
};

impl CommitLog {
    /// Once awaited, it waits until the tables have what is `needed` of every commit so far.
    pub(crate) fn build_tables<'a>(
        &self,
        progress: &Arc<BuildProgress>,
        needed: Needed<'a>,
    ) -> impl Future<Output = Result<(), StoreError>> + Send + use<'a> {
        let shared = Arc::clone(&self.shared);
        let progress = Arc::clone(progress);
        async move {
            let Some(ticket) = progress.request(needed) else { return Ok(()) };
            let (reached, wait) = oneshot::channel::<()>();
            shared.push(QueuedJob::new(Job::Flush, Box::new(move |_| drop(reached))), CommitPriority::Urgent);
            wait.await.ok();
            if !progress.has_built(ticket) {
                return Err(DbErr::Custom("the tables could not be built from the journal".into()).into());
            }
            Ok(())
        }
    }
}
