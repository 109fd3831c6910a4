//! The gateway's only way to read its database. The tables may be behind the journal, so each reader says what it needs.

use std::sync::Arc;

use sea_orm::{DatabaseConnection, DbErr};

use super::Store;
use crate::{
    audit_log::AuditLogView,
    error::StoreError,
    journal::{BuildProgress, Needed},
};

/// The connections for short reads. Its fields are private, so that no query can skip the wait.
pub(super) struct Reader {
    db: DatabaseConnection,
    /// On PostgreSQL, the tables are never behind.
    progress: Arc<BuildProgress>,
}

impl Reader {
    pub fn new(db: DatabaseConnection, progress: Arc<BuildProgress>) -> Self {
        Self { db, progress }
    }

    pub async fn close(&self) -> Result<(), DbErr> {
        self.db.close_by_ref().await
    }
}

impl Store {
    /// For any table. It has all that was acknowledged.
    pub(super) async fn reader(&self) -> Result<&DatabaseConnection, StoreError> {
        self.log.build_tables(&self.reader.progress, Needed::Everything).await?;
        Ok(&self.reader.db)
    }

    /// For the rooms of `chains`, and the times of their edits. It waits only if one of them was edited just now.
    pub(super) async fn content_reader(&self, chains: &[&str]) -> Result<&DatabaseConnection, StoreError> {
        self.log.build_tables(&self.reader.progress, Needed::ContentOf(chains)).await?;
        Ok(&self.reader.db)
    }

    /// For the tables that never go through the journal, such as those of access, its history, and the cursors.
    pub(super) fn access_reader(&self) -> &DatabaseConnection {
        &self.reader.db
    }

    /// A view of all that was acknowledged by the time it is awaited.
    pub(super) fn open_audit_log(&self) -> impl Future<Output = Result<AuditLogView, StoreError>> + Send + use<> {
        let folder = self.archive_dir().unwrap_or(&self.data_dir).to_owned();
        let shared = self.cluster.as_ref().map(|cluster| cluster.long_read_pool.clone());
        let built = self.log.build_tables(&self.reader.progress, Needed::Everything);
        async move {
            built.await?;
            match shared {
                Some(db) => AuditLogView::of(&db, &folder).await,
                None => AuditLogView::open_tables(&folder).await,
            }
        }
    }
}
