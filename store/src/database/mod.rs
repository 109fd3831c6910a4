//! Connections to SQLite and to PostgreSQL.

pub(crate) mod postgres;
pub(crate) mod sqlite;

use sea_orm::{
    ConnectionTrait, DatabaseConnection, DatabaseTransaction, DbBackend, DbErr, IsolationLevel, TransactionTrait,
    sea_query::Query,
};
use tiergate_migrations::{Migrator, MigratorTrait};

pub use self::sqlite::{DATABASE_FILE, QueryCounts};
use crate::error::StoreError;

/// A transaction that sees the database as of its first read.
pub(crate) async fn snapshot(db: &DatabaseConnection) -> Result<DatabaseTransaction, DbErr> {
    let isolation = (db.get_database_backend() == DbBackend::Postgres).then_some(IsolationLevel::RepeatableRead);
    db.begin_with_config(isolation, None).await
}

/// `false` for a database of an earlier release, and an error for one of a later.
pub(crate) async fn is_current(db: &DatabaseConnection) -> Result<bool, StoreError> {
    let applied = applied_migrations(db).await?;
    let known = Migrator::migrations();
    match applied.iter().find(|name| !known.iter().any(|migration| migration.name() == *name)) {
        Some(name) => Err(StoreError::unreadable(format!("the migration {name} of a later release"))),
        None => Ok(applied.len() == known.len()),
    }
}

pub(crate) async fn applied_migrations(db: &DatabaseConnection) -> Result<Vec<String>, StoreError> {
    let rows = db.query_all(Query::select().column("version").from("seaql_migrations")).await?;
    Ok(rows.iter().map(|row| row.try_get_by_index(0)).collect::<Result<_, _>>()?)
}
