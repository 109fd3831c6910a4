//! Connections to SQLite.

use std::{
    fs::OpenOptions,
    os::unix::fs::OpenOptionsExt,
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use sea_orm::{
    ConnectOptions, ConnectionTrait, Database, DatabaseConnection, Statement, sqlx,
    sqlx::{
        AssertSqlSafe,
        sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous},
    },
};
use tiergate_migrations::{Migrator, MigratorTrait};

use crate::error::StoreError;

/// How long the writer waits for another connection's write lock. Its callers are failed much sooner.
pub(crate) const WRITE_LOCK_TIMEOUT: Duration = Duration::from_secs(600);

/// How many statements the gateway has run. A whole commit may count as one.
#[derive(Default)]
pub struct QueryCounts {
    reads: AtomicU64,
    writes: AtomicU64,
}

impl QueryCounts {
    pub fn reads(&self) -> u64 {
        self.reads.load(Ordering::Relaxed)
    }

    pub fn writes(&self) -> u64 {
        self.writes.load(Ordering::Relaxed)
    }

    pub(crate) fn count_write(&self) {
        self.writes.fetch_add(1, Ordering::Relaxed);
    }

    pub(crate) fn count(self: &Arc<Self>, db: &mut DatabaseConnection) {
        let queries = Arc::clone(self);
        db.set_metric_callback(move |query| {
            let counter = if query.statement.sql.starts_with("SELECT") { &queries.reads } else { &queries.writes };
            counter.fetch_add(1, Ordering::Relaxed);
        });
    }
}

/// One connection, which takes turns with the log's direct one. `FULL` syncs the write-ahead log at each commit.
pub(crate) async fn open_for_writing(file: &Path) -> Result<DatabaseConnection, StoreError> {
    let db = connect(file, 1, |options| {
        options
            .create_if_missing(true)
            .journal_mode(SqliteJournalMode::Wal)
            .synchronous(SqliteSynchronous::Full)
            .busy_timeout(WRITE_LOCK_TIMEOUT)
            // An insert is prepared once for each number of rows.
            .statement_cache_capacity(512)
    });
    let db = db.await?;
    Migrator::up(&db, None).await?;
    Ok(db)
}

pub(crate) async fn open_for_reading(file: &Path) -> Result<DatabaseConnection, StoreError> {
    connect(file, 4, |options| options.read_only(true).row_buffer_size(1024)).await
}

/// Moves the write-ahead log into the database, and empties it. Returns `false` at once if a reader still needs it.
pub(crate) async fn truncate_wal(writer: &DatabaseConnection) -> Result<bool, sqlx::Error> {
    let mut connection = writer.get_sqlite_connection_pool().acquire().await?;
    let set_timeout = |timeout: Duration| AssertSqlSafe(format!("PRAGMA busy_timeout = {}", timeout.as_millis()));
    let checkpoint = |sql: &'static str| sqlx::query_as::<_, (bool, i64, i64)>(sql);

    // This form does the copying, and takes no write lock.
    let (_, pages, copied) = checkpoint("PRAGMA wal_checkpoint(PASSIVE)").fetch_one(&mut *connection).await?;
    if copied != pages {
        return Ok(false);
    }
    // This form holds the write lock while it waits for readers, so it must not wait at all.
    sqlx::query(set_timeout(Duration::ZERO)).execute(&mut *connection).await?;
    let truncated = checkpoint("PRAGMA wal_checkpoint(TRUNCATE)").fetch_one(&mut *connection).await;
    sqlx::query(set_timeout(WRITE_LOCK_TIMEOUT)).execute(&mut *connection).await?;
    let (is_busy, ..) = truncated?;
    Ok(!is_busy)
}

/// As of one instant, and without the pages that are free.
pub(crate) async fn copy(db: &DatabaseConnection, to: &Path) -> Result<(), StoreError> {
    let failed = |error| StoreError::file(to, error);
    let file = OpenOptions::new().create_new(true).write(true).mode(0o600).open(to).map_err(failed)?;
    let path = std::path::absolute(to).map_err(failed)?;
    let path = path.to_str().ok_or_else(|| StoreError::file(to, "the path is not UTF-8"))?;
    db.execute_raw(Statement::from_sql_and_values(db.get_database_backend(), "VACUUM INTO ?", [path.into()])).await?;
    file.sync_all().map_err(failed)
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
        // The writer waits for as long as an erasure takes to write the file anew.
        .acquire_timeout(Duration::from_secs(3600))
        .idle_timeout(None)
        .max_lifetime(None)
        .test_before_acquire(false)
        .sqlx_logging(false);
    Ok(Database::connect(options).await?)
}

/// The database's name within a data folder.
pub const DATABASE_FILE: &str = "tiergate.db";
