//! The public names of earlier releases. Each is an alias of today's name.
//!
//! An enum is re-exported, because a program cannot import variants through a type alias. The compiler does not
//! warn about the use of a re-export.

use tiergate_policies::{Permit, Timestamp};

use crate::error::StoreError;

#[deprecated(note = "use `WebhookEvent`")]
pub type Happening = crate::WebhookEvent;

#[deprecated(note = "use `Precondition`")]
pub use crate::Precondition as Premise;

#[deprecated(note = "use `ConflictFlag`")]
pub type Overtaken = crate::ConflictFlag;

#[deprecated(note = "use `PastAccess`")]
pub type Past = crate::PastAccess;

#[deprecated(note = "use `RowPage`")]
pub type Found = crate::RowPage;

#[deprecated(note = "use `RedisBus`")]
pub type Bus = crate::RedisBus;

#[deprecated(note = "use `QueryCounts`")]
pub type Queries = crate::QueryCounts;

#[deprecated(note = "use `CommitLog`")]
pub type Log = crate::CommitLog;

#[deprecated(note = "use `AuditLogView`")]
pub type Journal = crate::AuditLogView;

#[deprecated(note = "use `AccessIndex`")]
pub type Index = crate::AccessIndex;

#[deprecated(note = "use `ReadSet`")]
pub type Basis = crate::ReadSet;

#[deprecated(note = "use `MaintenanceTask`")]
pub type Chore = crate::MaintenanceTask;

impl crate::AccessIndex {
    #[deprecated(note = "use `read_set`")]
    pub fn basis(&self, now: Timestamp) -> crate::ReadSet {
        self.read_set(now)
    }
}

impl crate::Store {
    #[deprecated(note = "use `audit_log`")]
    pub fn journal(
        &self,
        permit: &Permit,
    ) -> impl Future<Output = Result<crate::AuditLogView, StoreError>> + Send + use<> {
        self.audit_log(permit)
    }

    #[deprecated(note = "use `webhook_events`")]
    pub async fn happenings(&self, permit: &Permit, name: &str) -> Result<Vec<crate::WebhookEvent>, StoreError> {
        self.webhook_events(permit, name).await
    }
}
