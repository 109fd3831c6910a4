//! The public names of earlier releases. Each is an alias of today's name.
//!
//! An enum is re-exported, because a program cannot import variants through a type alias. The compiler does not
//! warn about the use of a re-export.

use std::sync::Arc;

use tiergate_policies::{GrantId, GrantScope, Grantee, Permit, Subject, Timestamp};

use crate::{CommitFailed, DecisionId, Entry, Grant, StoreError};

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

impl crate::Access {
    #[deprecated(note = "use `grant_table().get`, which takes less memory")]
    pub fn grant(&self, id: &GrantId) -> Option<&Arc<Grant>> {
        self.grant_table().expanded(id)
    }

    #[deprecated(note = "use `grant_table().all`, which takes less memory")]
    pub fn grants(&self) -> impl Iterator<Item = &Arc<Grant>> {
        self.grant_table().all().filter_map(|grant| self.grant_table().expanded(&grant.id))
    }

    #[deprecated(note = "use `grant_table().on`, which takes less memory")]
    pub fn grants_on(&self, resource: &GrantScope) -> impl Iterator<Item = &Arc<Grant>> + use<'_> {
        self.grant_table().expanded_on(resource).into_iter().flat_map(|by_holder| by_holder.values()).flatten()
    }

    #[deprecated(note = "use `grant_table().held`, which takes less memory")]
    pub fn grants_held(&self, subject: &Subject, resource: &GrantScope) -> &[Arc<Grant>] {
        let holder = Grantee::Subject(subject.clone());
        self.grant_table().expanded_on(resource).and_then(|by_holder| by_holder.get(&holder)).map_or(&[], Vec::as_slice)
    }

    #[deprecated(note = "use `grant_table().to_document`, which takes less memory")]
    pub fn grants_to(&self, doc: &Grantee) -> impl Iterator<Item = &Arc<Grant>> + use<'_> {
        self.grant_table().to_document(doc).filter_map(|grant| self.grant_table().expanded(&grant.id))
    }
}

impl crate::AccessIndex {
    #[deprecated(note = "use `read_set`")]
    pub fn basis(&self, now: Timestamp) -> crate::ReadSet {
        self.read_set(now)
    }
}

impl crate::MaintenanceTask {
    #[deprecated(note = "use `cleanup`")]
    pub fn sequel(&self, data_dir: &std::path::Path) -> impl FnOnce() -> Result<(), StoreError> + use<> {
        self.cleanup(data_dir)
    }
}

impl crate::CommitLog {
    #[deprecated(note = "use `send_to_peers`")]
    pub fn tell(&self, message: Vec<u8>) {
        self.send_to_peers(message);
    }
}

impl crate::Turn {
    #[deprecated(note = "use `conflict_flag`")]
    pub fn watch(&mut self) -> crate::ConflictFlag {
        self.conflict_flag()
    }

    #[deprecated(note = "use `enqueue`")]
    pub fn stream(self, entry: Entry, done: impl FnOnce(Result<DecisionId, CommitFailed>) + Send + 'static) {
        self.enqueue(entry, done);
    }

    #[deprecated(note = "use `commit_with_outcome`")]
    pub fn conclude<T: Send + 'static>(
        self,
        entry: Entry,
        done: impl FnOnce(Result<DecisionId, CommitFailed>) -> Result<T, CommitFailed> + Send + 'static,
    ) -> impl Future<Output = Result<T, CommitFailed>> + Send + 'static {
        self.commit_with_outcome(entry, done)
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
