//! Moves old rows to the archive, and prunes those past their retention.

use std::time::Duration;

use tiergate_audit::Signer;
use tiergate_authorizer::local;
use tiergate_policies::{Action, Timestamp};
use tiergate_store::Store;
use tokio::time::sleep;

use crate::{
    failure::{Context, Failure},
    settings::Audit,
};

const OPERATION: &str = "archive";
const HOUR: Duration = Duration::from_secs(3600);

pub async fn run(store: &Store, audit: &Audit, signer: &Signer) {
    if store.archive_dir().is_none() {
        return tracing::warn!("with no --shared-dir, audit rows stay in the database, and are never pruned");
    }
    let period = HOUR.min(audit.archive_after.duration()).min(audit.retention.duration());
    loop {
        if let Err(error) = archive_and_prune(store, audit, signer, period).await {
            tracing::error!(%error, "the archive cannot be kept up");
        }
        sleep(period).await;
    }
}

async fn archive_and_prune(store: &Store, audit: &Audit, signer: &Signer, period: Duration) -> Result<(), Failure> {
    let now = Timestamp::now();
    let (permit, _) = local::permit(store, OPERATION, Action::AuditExport)?;
    let Some(_job) = store.try_job(OPERATION).await.context(|| "cannot read the log")? else { return Ok(()) };
    let expired = audit.retention.before(now);
    // Whole periods, so that an hour of a chain makes one file.
    let old = audit.archive_after.before(now).max(expired).millis();
    let old = Timestamp::from_millis(old - old % i64::try_from(period.as_millis()).unwrap_or(1));
    let mut has_moved_any = false;
    loop {
        let mut audit_log = store.audit_log(&permit).await.context(|| "cannot read the log")?;
        let next = match audit_log.plan_archive(old).await.context(|| "cannot archive")? {
            None => audit_log.plan_prune(expired, signer).await.context(|| "cannot prune")?,
            due => due,
        };
        let Some(task) = next else {
            if has_moved_any {
                local::run_task(
                    store,
                    OPERATION,
                    Action::AuditExport,
                    audit_log.plan_tidy().await.context(|| "cannot tidy")?,
                )
                .await?;
            }
            return Ok(());
        };
        local::run_task(store, OPERATION, Action::AuditExport, task).await?;
        has_moved_any = true;
    }
}
