//! Connections to SQLite.

use std::{
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use sea_orm::{
    ConnectOptions, Database, DatabaseConnection,
    sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous},
};
use tiergate_migrations::{Migrator, MigratorTrait};

use crate::StoreError;

/// How many statements the gateway has run.
#[derive(Default)]
pub struct Queries {
    reads: AtomicU64,
    writes: AtomicU64,
}

impl Queries {
    pub fn reads(&self) -> u64 {
        self.reads.load(Ordering::Relaxed)
    }

    pub fn writes(&self) -> u64 {
        self.writes.load(Ordering::Relaxed)
    }

    pub(crate) fn count(self: &Arc<Self>, db: &mut DatabaseConnection) {
        let queries = Arc::clone(self);
        db.set_metric_callback(move |query| {
            let counter = if query.statement.sql.starts_with("SELECT") { &queries.reads } else { &queries.writes };
            counter.fetch_add(1, Ordering::Relaxed);
        });
    }
}

/// One connection, because there is one writer. `FULL` syncs the write-ahead log at each commit.
pub(crate) async fn open_for_writing(file: &Path) -> Result<DatabaseConnection, StoreError> {
    let db = connect(file, 1, |options| {
        options
            .create_if_missing(true)
            .journal_mode(SqliteJournalMode::Wal)
            .synchronous(SqliteSynchronous::Full)
            // An insert is prepared once for each number of rows.
            .statement_cache_capacity(512)
    });
    let db = db.await?;
    Migrator::up(&db, None).await?;
    Ok(db)
}

pub(crate) async fn open_for_reading(file: &Path) -> Result<DatabaseConnection, StoreError> {
    connect(file, 4, |options| options.read_only(true)).await
}

async fn connect(
    file: &Path,
    connections: u32,
    configure: fn(SqliteConnectOptions) -> SqliteConnectOptions,
) -> Result<DatabaseConnection, StoreError> {
    // The path stays out of the URL, where `?` and `%` would mean something.
    let file = file.to_owned();
    let mut options = ConnectOptions::new("sqlite://tiergate");
    options
        .map_sqlx_sqlite_opts(move |options| configure(options.filename(&file)))
        .max_connections(connections)
        .idle_timeout(None)
        .max_lifetime(None)
        .test_before_acquire(false)
        .sqlx_logging(false);
    Ok(Database::connect(options).await?)
}
