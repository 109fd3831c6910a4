//! Reads the journal of another process: a gateway that has crashed, or one that is running.

use sea_orm::{
    ConnectionTrait, DatabaseConnection, DatabaseTransaction, DbBackend, DbErr, QueryResult, SqlErr, Statement,
    TransactionTrait,
};

use super::{
    LogRows, encoding,
    pages::{self, Page},
};
use crate::error::StoreError;

/// A table that the journal adds rows to.
struct Target {
    name: &'static str,
    key: &'static str,
    /// Whether a row takes the place of one with the same key.
    replaces: bool,
}

const TARGETS: [Target; 7] = [
    Target { name: "audit_inputs", key: "hash", replaces: false },
    Target { name: "audit_verdicts", key: "id", replaces: false },
    Target { name: "audit_rows", key: "id", replaces: false },
    Target { name: "chains", key: "id", replaces: true },
    Target { name: "updates", key: "chain_id, seq", replaces: false },
    Target { name: "peers", key: "chain_id, part, peer", replaces: true },
    Target { name: "run_rows", key: "run, call_id, row_id", replaces: false },
];

const REPEATED_ROW: &str = "it has a row whose key another row has too";

fn damaged(cause: impl std::fmt::Display) -> StoreError {
    StoreError::unreadable(format!("the table journal is not as the gateway wrote it: {cause}; restore a backup"))
}

/// Builds the tables from what a crash has left in the journal, and drops it. A damaged journal stays as it is.
pub(crate) async fn build_left_over(db: &DatabaseConnection) -> Result<(), StoreError> {
    let transaction = db.begin().await?;
    if let Some(rows) = read(&transaction).await? {
        tracing::info!(rows = rows.audit.len(), "building the tables from the journal");
        insert(&transaction, rows).await?;
        transaction.execute_unprepared(pages::DROP_TABLE).await?;
    }
    Ok(transaction.commit().await?)
}

/// Fails if the journal of `db`, which nothing may be writing, is damaged.
pub(crate) async fn check(db: &DatabaseConnection) -> Result<(), StoreError> {
    read(db).await.map(drop)
}

/// Makes every query in `instant` see the journal's rows in their tables. It writes nothing to the database.
///
/// The rows go into temporary tables, and a temporary view of both hides each real table. If the journal is damaged,
/// the error is [`StoreError::Unreadable`], and `instant` shows the tables alone.
pub(crate) async fn overlay(instant: &DatabaseTransaction) -> Result<(), StoreError> {
    let Some(rows) = read(instant).await?.filter(|rows| !rows.is_empty()) else { return Ok(()) };
    let db = instant.begin().await?;
    // So much cache keeps the temporary tables out of any file.
    db.execute_unprepared("PRAGMA temp.cache_size = -65536").await?;
    for Target { name, key, .. } in TARGETS {
        let create = format!(
            "CREATE TEMP TABLE {name} AS SELECT * FROM main.{name} WHERE FALSE;
             CREATE UNIQUE INDEX temp.{name}_key ON {name} ({key})"
        );
        db.execute_unprepared(&create).await?;
    }
    let chain_ids = rows.heads.keys().map(i64::to_string).collect::<Vec<_>>().join(", ");
    db.execute_unprepared(&format!("INSERT INTO temp.chains SELECT * FROM main.chains WHERE id IN ({chain_ids})"))
        .await?;
    insert(&db, rows).await?;

    for Target { name, key, replaces } in TARGETS {
        db.execute_unprepared(&format!("ALTER TABLE temp.{name} RENAME TO appended_{name}")).await?;
        let repeated = format!("SELECT count(*) FROM appended_{name} CROSS JOIN main.{name} USING ({key})");
        if !replaces && number(&db, &repeated).await? > 0 {
            return Err(damaged(REPEATED_ROW));
        }
        let mut built = format!("SELECT * FROM main.{name} AS built");
        if replaces {
            let built_key = key.replace(", ", ", built.");
            built += &format!(" WHERE NOT EXISTS (SELECT 1 FROM appended_{name} WHERE ({key}) = (built.{built_key}))");
        }
        let view = format!("CREATE TEMP VIEW {name} AS {built} UNION ALL SELECT * FROM appended_{name}");
        db.execute_unprepared(&view).await?;
    }
    Ok(db.commit().await?)
}

async fn insert(db: &impl ConnectionTrait, rows: LogRows) -> Result<(), StoreError> {
    rows.insert(db).await.map_err(|error| match error.sql_err() {
        Some(SqlErr::UniqueConstraintViolation(_)) => damaged(REPEATED_ROW),
        _ => error.into(),
    })
}

/// `None` if there is no journal. `db` must show one instant.
async fn read(db: &impl ConnectionTrait) -> Result<Option<LogRows>, StoreError> {
    let page_count = number(db, "PRAGMA user_version").await?;
    if number(db, "SELECT count(*) FROM sqlite_schema WHERE name = 'journal'").await? == 0 {
        return if page_count == 0 { Ok(None) } else { Err(damaged("it is gone")) };
    }
    let stored = query(db, "SELECT page, pass, length, checksum, data FROM journal ORDER BY page").await?;
    let pages = stored.iter().map(page).collect::<Result<Vec<_>, _>>().map_err(damaged)?;
    let bytes = pages::current_pass(&pages, page_count).map_err(damaged)?;
    encoding::decode(&bytes).map(Some).map_err(damaged)
}

fn page(row: &QueryResult) -> Result<Page, DbErr> {
    Ok(Page {
        number: row.try_get_by_index(0)?,
        pass: row.try_get_by_index(1)?,
        length: row.try_get_by_index(2)?,
        checksum: row.try_get_by_index(3)?,
        data: row.try_get_by_index(4)?,
    })
}

async fn query(db: &impl ConnectionTrait, sql: &str) -> Result<Vec<QueryResult>, DbErr> {
    db.query_all_raw(Statement::from_string(DbBackend::Sqlite, sql)).await
}

async fn number(db: &impl ConnectionTrait, sql: &str) -> Result<i64, DbErr> {
    query(db, sql).await?.first().ok_or_else(|| DbErr::RecordNotFound(sql.to_owned()))?.try_get_by_index(0)
}
