//! Connections to PostgreSQL.

use std::time::Duration;

use sea_orm::{
    ConnectOptions, ConnectionTrait, Database, DatabaseConnection, DatabaseTransaction, DbBackend, DbErr, QueryResult,
    RuntimeErr, Statement, TransactionTrait,
};
use tiergate_migrations::{Migrator, MigratorTrait};
use tokio::{sync::oneshot, time::timeout};

use crate::error::StoreError;

/// The writer has a second connection only while one hangs.
const CONNECTIONS: u32 = 8;
const WRITER: &str = "tiergate writer";
const LOCK_NOT_AVAILABLE: &str = "55P03";

pub(crate) async fn connect(url: &str) -> Result<DatabaseConnection, StoreError> {
    let mut options = options(url)?;
    options.set_application_name("tiergate");
    Ok(Database::connect(options).await?)
}

/// It waits a second for a lock, so that it can go on following the others meanwhile.
pub(crate) async fn connect_writer(url: &str) -> Result<DatabaseConnection, StoreError> {
    let mut options = options(url)?;
    options.test_before_acquire(false).map_sqlx_postgres_opts(|options| {
        options.application_name(WRITER).statement_cache_capacity(512).options([("lock_timeout", "1s")])
    });
    Ok(Database::connect(options).await?)
}

fn options(url: &str) -> Result<ConnectOptions, StoreError> {
    // The library's own error would repeat the password.
    if !DbBackend::Postgres.is_prefix_of(url) || url.parse::<sea_orm::sqlx::postgres::PgConnectOptions>().is_err() {
        return Err(StoreError::Cluster("the database URL is not one such as postgres://USER:PASSWORD@HOST/NAME"));
    }
    let mut options = ConnectOptions::new(url);
    options.max_connections(CONNECTIONS).acquire_timeout(Duration::from_secs(5)).sqlx_logging(false);
    Ok(options)
}

/// A lock that lasts until it is dropped, or until its node has been silent for ten seconds.
pub(crate) type Lease = oneshot::Sender<()>;

async fn begin_lease(db: &DatabaseConnection) -> Result<DatabaseTransaction, DbErr> {
    let lock = db.begin().await?;
    lock.execute_unprepared("SET LOCAL idle_in_transaction_session_timeout = '10s'").await?;
    Ok(lock)
}

fn keep(lock: DatabaseTransaction) -> Lease {
    let (lease, mut ended) = oneshot::channel();
    tokio::spawn(async move {
        while timeout(Duration::from_secs(1), &mut ended).await.is_err() && query_one(&lock, "SELECT 1").await.is_ok() {
        }
    });
    lease
}

/// Nodes that start at once take turns.
pub(crate) async fn migrate(db: &DatabaseConnection) -> Result<(), StoreError> {
    let lock = begin_lease(db).await?;
    query_one(&lock, "SELECT pg_advisory_xact_lock(hashtext('tiergate migrate'))::text").await?;
    let _lease = keep(lock);
    Ok(Migrator::up(db, None).await?)
}

pub(crate) async fn try_lock(db: &DatabaseConnection, name: &str) -> Result<Option<Lease>, StoreError> {
    let lock = begin_lease(db).await?;
    let sql = "SELECT pg_try_advisory_xact_lock(hashtext('tiergate ' || $1))";
    let answer = lock.query_one_raw(Statement::from_sql_and_values(DbBackend::Postgres, sql, [name.into()])).await?;
    Ok(answer.map_or(Ok(false), |row| row.try_get_by_index(0))?.then(|| keep(lock)))
}

pub(crate) async fn query_one(db: &impl ConnectionTrait, sql: &str) -> Result<QueryResult, DbErr> {
    let row = db.query_one_raw(Statement::from_string(DbBackend::Postgres, sql)).await?;
    row.ok_or_else(|| DbErr::RecordNotFound(sql.to_owned()))
}

pub(crate) fn is_lock_timeout(error: &DbErr) -> bool {
    let DbErr::Query(RuntimeErr::SqlxError(error)) = error else { return false };
    error.as_database_error().and_then(|error| error.code()).is_some_and(|code| code == LOCK_NOT_AVAILABLE)
}

/// Ends the commit of a node that has been silent in the middle of it, since all others wait for it.
pub(crate) async fn end_silent_writers(db: &DatabaseConnection) -> Result<(), DbErr> {
    let sql = format!(
        "SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity
         WHERE datname = current_database() AND application_name = '{WRITER}' AND backend_xid IS NOT NULL
         AND wait_event_type = 'Client' AND state_change < now() - interval '2 seconds'"
    );
    if query_one(db, &sql).await?.try_get_by_index::<i64>(0)? > 0 {
        tracing::warn!("ended the commit of a node that has fallen silent");
    }
    Ok(())
}
