//! Copies an SQLite database into an empty PostgreSQL one, whole or not at all.

use std::{collections::BTreeMap, path::Path};

use sea_orm::{
    ConnectionTrait, DatabaseConnection, EntityTrait, ExprTrait, FromQueryResult, IntoActiveModel, Order, QueryFilter,
    QueryOrder, QuerySelect, QueryTrait, TransactionTrait, sea_query::Expr,
};

use super::Cluster;
use crate::{
    database::{DATABASE_FILE, postgres, sqlite},
    error::StoreError,
    journal::build_left_over,
    tables,
    tables::insert_all,
};

/// `secrets` are the folder's keys, by the names of their files.
pub async fn import(data_dir: &Path, secrets: &BTreeMap<String, String>, cluster: &Cluster) -> Result<(), StoreError> {
    let from = sqlite::open_for_writing(&data_dir.join(DATABASE_FILE)).await?;
    build_left_over(&from).await?;
    let db = postgres::connect(&cluster.url).await?;
    postgres::migrate(&db).await?;
    let to = db.begin().await?;
    let is_new = "SELECT last_commit = 0 AND NOT EXISTS (SELECT FROM chains) AND NOT EXISTS (SELECT FROM secrets)
                  FROM gateway_state FOR UPDATE";
    if !postgres::query_one(&to, is_new).await?.try_get_by_index::<bool>(0)? {
        return Err(StoreError::Cluster("a gateway has used that database; nothing is overwritten, so name a new one"));
    }
    macro_rules! copy_all {
        ($($table:ident)+) => { $(Box::pin(copy::<tables::$table::Entity>(&from, &to)).await?;)+ };
    }
    copy_all!(
        gateway_state users services workspaces role_members documents retired_documents grants tokens sources signing_keys
        revocations agents intents policy_versions chains audit_inputs audit_verdicts audit_rows disagreements updates
        snapshots peers tree_heads chain_starts archive_runs access_history erasures erased_inputs webhook_cursors
        invitations access_requests state_baseline state_salts directory_groups version_names
        run_changes run_rows runs
    );
    for (name, text) in secrets {
        cluster.key.offer(&to, name, text).await?;
    }
    to.commit().await?;
    Ok(from.close().await?)
}

async fn copy<E: EntityTrait>(from: &DatabaseConnection, to: &impl ConnectionTrait) -> Result<(), StoreError>
where
    E::Model: IntoActiveModel<E::ActiveModel>,
{
    // Migrations put rows in some.
    E::delete_many().exec(to).await?;
    let place = || Expr::col("rowid");
    let mut after = i64::MIN;
    loop {
        let later = E::find().expr_as(place(), "place").filter(place().gt(after)).order_by(place(), Order::Asc);
        let page = from.query_all(&later.limit(tables::ROWS_PER_STATEMENT as u64).into_query()).await?;
        let Some(last) = page.last() else { return Ok(()) };
        after = last.try_get("", "place")?;
        let rows = page.iter().map(|row| E::Model::from_query_result(row, "")).collect::<Result<_, _>>()?;
        insert_all::<E>(to, rows, None).await?;
    }
}
