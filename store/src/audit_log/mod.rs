//! The whole audit log as it stood at one instant, in the archive and the database alike.
//!
//! It writes nothing, so it can be read beside a running gateway.

mod archive;
mod chain_rows;
mod direct;
mod earlier_rows;
mod query;
mod retention;
mod review;
pub(crate) mod rows;
mod run_rows;
mod signed_baseline;
mod signing;
mod suggestion_outcomes;
mod task;
mod verify;

use std::path::{Path, PathBuf};

use sea_orm::{
    ColumnTrait, Condition, DatabaseConnection, DatabaseTransaction, EntityTrait, Order, QueryFilter, QueryOrder,
};
use tempfile::TempDir;
use tiergate_audit::{Row, SealedInputs, SignatureKind, Tree};
use tokio::task::block_in_place;

use self::{
    direct::DirectReader,
    rows::{Read, RowReader},
};
pub use self::{
    query::{Direction, RowPage},
    review::Export,
    rows::Disagreement,
    run_rows::{LoggedCall, LoggedEdit},
    task::MaintenanceTask,
};
pub(crate) use self::{signing::save, task::TaskKind};
use crate::{
    access::{Access, Change},
    database,
    database::{DATABASE_FILE, sqlite},
    error::StoreError,
    journal,
    tables::{archive_runs, audit_rows, erasures, from_json, last_row_id, tree_heads},
};

const PAGE_ROWS: u64 = 4000;

/// A tree, with the note that signs it.
pub struct SignedTree {
    pub tree: Tree,
    pub note: String,
    pub public_key: String,
}

pub(crate) fn name_of(claim: SignatureKind) -> &'static str {
    if claim == SignatureKind::Start { "start" } else { "checkpoint" }
}

/// The audit log as of one instant, for reading.
pub struct AuditLogView {
    pub(crate) db: DatabaseTransaction,
    pub(crate) data_dir: PathBuf,
    pub(crate) rows: RowReader,
    /// On SQLite, for reading the whole log.
    direct: Option<DirectReader>,
    /// What is wrong with the journal, if its rows are missing from this view. Only verify goes on without them.
    journal_damage: Option<String>,
    _migrated_copy: Option<TempDir>,
}

impl AuditLogView {
    /// Reads the tables and the journal, whether their gateway is running, has stopped or has crashed.
    pub async fn open(data_dir: &Path) -> Result<Self, StoreError> {
        let audit_log = Self::open_tables(data_dir).await?;
        match journal::overlay(&audit_log.db).await {
            Ok(()) => Ok(audit_log),
            Err(StoreError::Unreadable(cause)) => Ok(Self { journal_damage: Some(cause), ..audit_log }),
            Err(error) => Err(error),
        }
    }

    /// Leaves out the journal. A database of an earlier release is read through a migrated copy.
    pub(crate) async fn open_tables(data_dir: &Path) -> Result<Self, StoreError> {
        let file = data_dir.join(DATABASE_FILE);
        let db = sqlite::open_for_reading(&file).await?;
        if database::is_current(&db).await? {
            return Ok(Self { direct: Some(DirectReader::new(&file)), ..Self::of(&db, data_dir).await? });
        }
        let folder = TempDir::new().map_err(|error| StoreError::file(&std::env::temp_dir(), error))?;
        let copy = folder.path().join(DATABASE_FILE);
        sqlite::copy(&db, &copy).await?;
        let audit_log = Self::of(&sqlite::open_for_writing(&copy).await?, data_dir).await?;
        Ok(Self { direct: Some(DirectReader::new(&copy)), _migrated_copy: Some(folder), ..audit_log })
    }

    pub(crate) async fn of(db: &DatabaseConnection, data_dir: &Path) -> Result<Self, StoreError> {
        let audit_log = Self {
            db: database::snapshot(db).await?,
            data_dir: data_dir.to_owned(),
            rows: RowReader::default(),
            direct: None,
            journal_damage: None,
            _migrated_copy: None,
        };
        // The first read fixes the instant.
        audit_log.last_id().await.map(|_| audit_log)
    }

    pub async fn last_id(&self) -> Result<u64, StoreError> {
        match &self.journal_damage {
            Some(cause) => Err(StoreError::unreadable(cause)),
            None => Ok(last_row_id(&self.db).await?),
        }
    }

    pub async fn signed(&self, claim: SignatureKind) -> Result<Option<SignedTree>, StoreError> {
        let Some(row) = tree_heads::Entity::find_by_id(name_of(claim)).one(&self.db).await? else { return Ok(None) };
        Ok(Some(SignedTree { tree: from_json(&row.tree)?, note: row.note, public_key: row.public_key }))
    }

    /// Relative to the folder that has the archive in it.
    pub async fn archive_files(&self) -> Result<Vec<PathBuf>, StoreError> {
        let mut files = Vec::new();
        for run in archive_runs::Entity::find().all(&self.db).await? {
            files.extend(run.partitions()?.iter().map(archive::Partition::path));
        }
        Ok(files)
    }

    /// The first run with a row after `id`.
    pub(crate) async fn run_after(&self, id: u64) -> Result<Option<archive_runs::Model>, StoreError> {
        let later = archive_runs::Entity::find().filter(archive_runs::Column::LastId.gt(id.cast_signed()));
        Ok(later.order_by_asc(archive_runs::Column::LastId).one(&self.db).await?)
    }

    /// The next rows after `id`, in order; none at the end.
    pub(crate) async fn page_after(&mut self, mut id: u64) -> Result<Vec<Read>, StoreError> {
        while let Some(run) = self.run_after(id).await? {
            let mut rows = block_in_place(|| run.read(&self.data_dir, |_| true))?;
            rows.retain(|(other, _)| *other > id && *other <= run.last_id.cast_unsigned());
            if !rows.is_empty() {
                return Ok(rows);
            }
            id = run.last_id.cast_unsigned();
        }
        let last = self.last_id().await?.min(id.saturating_add(PAGE_ROWS));
        let direct = self.direct.as_mut().filter(|_| id < last);
        if let Some(rows) = direct.and_then(|direct| block_in_place(|| direct.read(id, last))) {
            return self
                .rows
                .complete(&self.db, rows.into_iter().map(|row| (row.id.cast_unsigned(), Ok(row))).collect())
                .await;
        }
        self.rows
            .read(&self.db, Condition::all().add(audit_rows::Column::Id.gt(id.cast_signed())), Order::Asc, PAGE_ROWS)
            .await
    }

    pub async fn row(&mut self, id: u64) -> Result<Option<Row>, StoreError> {
        let mut found = match self.run_after(id.saturating_sub(1)).await? {
            Some(run) => block_in_place(|| run.read(&self.data_dir, |_| true))?,
            None => {
                self.rows
                    .read(&self.db, Condition::all().add(audit_rows::Column::Id.eq(id.cast_signed())), Order::Asc, 1)
                    .await?
            }
        };
        found.retain(|(other, _)| *other == id);
        Ok(rows::whole(found)?.pop().map(|stored| stored.row))
    }

    /// An index that knows who has been erased, and nothing else.
    pub async fn erasures(&self) -> Result<Access, StoreError> {
        let mut access = Access::at_version(0);
        for row in erasures::Entity::find().all(&self.db).await? {
            access.apply(Change::PutErasure(from_json(&row.json)?));
        }
        Ok(access)
    }

    pub async fn inputs(&self, row: &Row) -> Result<Option<SealedInputs>, StoreError> {
        rows::inputs_of(&self.db, row).await
    }
}
