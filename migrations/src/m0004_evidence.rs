//! Checkpoints, the archive, the history of access, erasure, and what recovery keeps of a document.

use sea_orm_migration::{
    prelude::*,
    schema::{big_integer as int, blob, blob_null, boolean, text, text_null},
};

use crate::statements::{add_column, table};

pub struct Migration;

impl MigrationName for Migration {
    fn name(&self) -> &str {
        "m0004_evidence"
    }
}

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    fn use_transaction(&self) -> Option<bool> {
        Some(true)
    }

    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        for change in [
            add_column("users", boolean("is_auditor").default(false).take()),
            add_column("workspaces", text_null("region")),
            add_column("documents", boolean("frozen").default(false).take()),
            add_column("documents", text("removed_tiers").default("[]").take()),
            add_column("audit_rows", blob_null("op_ids")),
            // The last archived row that names them.
            add_column("audit_inputs", int("archived_to").default(0).take()),
        ] {
            manager.alter_table(change).await?;
        }
        for table in [
            // The latest checkpoint, and the start of a pruned log.
            table("tree_heads", &["claim"], [text("claim"), text("tree"), text("note"), text("public_key")]),
            // The last pruned row of each chain.
            table("chain_starts", &["chain"], [text("chain"), int("seq"), blob("hash")]),
            table(
                "archive_runs",
                &["last_id"],
                [int("last_id"), int("first_id"), int("earliest"), int("latest"), text("files")],
            ),
            // A copy of the details that changed access. `attributes` has what is too personal for a row.
            table("access_history", &["row_id"], [int("row_id"), int("time"), text("detail"), text_null("attributes")]),
            table("erasures", &["id"], [text("id"), text("json")]),
            table("erased_inputs", &["hash"], [blob("hash"), text("subject")]),
        ] {
            manager.create_table(table).await?;
        }

        let kinds = ["User", "Workspace", "Member", "Document", "Grant"];
        let keys = kinds.iter().flat_map(|kind| ["add", "update", "remove"].map(|verb| format!("\"{verb}{kind}\":")));
        let marks = keys.chain([r#""activate":"#, r#""kind":"link""#].map(String::from));
        let any = marks.fold(Condition::any(), |any, mark| any.add(Expr::col("detail").like(format!("%{mark}%"))));
        let mut earlier = Query::select();
        earlier.columns(["id", "time", "detail"]).from("audit_rows").cond_where(any);
        let mut copy = Query::insert();
        copy.into_table("access_history").columns(["row_id", "time", "detail"]);
        copy.select_from(earlier).map_err(|error| DbErr::Migration(error.to_string()))?;
        manager.execute(copy).await
    }
}
