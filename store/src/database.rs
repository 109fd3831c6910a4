//! Connections to SQLite.

use std::path::Path;

use sea_orm::{
    ConnectOptions, Database, DatabaseConnection,
    sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous},
};
use tiergate_migrations::{Migrator, MigratorTrait};

use crate::StoreError;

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
