//! Times are milliseconds since the Unix epoch, and lists are JSON text.
//!
//! There are no foreign keys: the log outlives what it speaks of, and the access tables are written
//! only from a change that was checked against the whole index.

use sea_orm_migration::{
    prelude::*,
    schema::{big_integer as int, big_integer_null as int_null, blob, blob_null, boolean, text, text_null},
};

use crate::statements::{index, table};

pub struct Migration;

impl MigrationName for Migration {
    fn name(&self) -> &str {
        "m0001_initial"
    }
}

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    fn use_transaction(&self) -> Option<bool> {
        Some(true)
    }

    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        for table in [access_tables(), audit_tables(), content_tables()].concat() {
            manager.create_table(table).await?;
        }
        for index in [
            index("tokens", &["subject", "id"]),
            index("chains", &["name"]).unique().take(),
            index("audit_inputs", &["fingerprint"]).unique().take(),
            // Two writers cannot both append the same place in a chain.
            index("audit_rows", &["chain_id", "seq"]).unique().take(),
        ] {
            manager.create_index(index).await?;
        }
        let mut state = Query::insert();
        state.into_table("gateway_state").columns(["id", "access_version", "active_policy"]);
        state.values([1.into(), 0.into(), 0.into()]).map_err(|error| DbErr::Migration(error.to_string()))?;
        manager.execute(state).await
    }
}

fn access_tables() -> Vec<TableCreateStatement> {
    vec![
        table(
            "gateway_state",
            &["id"],
            [
                int("id"),
                int("access_version"),
                int("active_policy"),
                int_null("previous_policy"),
                int_null("shadow_policy"),
            ],
        ),
        table("users", &["id"], [text("id"), text("email"), text("name"), boolean("is_operator"), int("created_at")]),
        table("workspaces", &["id"], [text("id"), text("name"), text("owner"), int("created_at")]),
        table("role_members", &["workspace", "role", "member"], [text("workspace"), text("role"), text("member")]),
        table(
            "documents",
            &["id"],
            [
                text("id"),
                text("owner"),
                text("doc_type"),
                text_null("workspace"),
                text("tiers"),
                text("labels"),
                int("created_at"),
                int_null("expires_at"),
            ],
        ),
        table("retired_documents", &["id"], [text("id")]),
        table(
            "grants",
            &["id"],
            [
                text("id"),
                text("subject"),
                text("resource"),
                text("tier"),
                text("action"),
                int_null("expires_at"),
                text_null("reason"),
                text("granted_by"),
                int("created_at"),
            ],
        ),
        table(
            "tokens",
            &["id"],
            [text("id"), text("subject"), text("rate_class"), text("issued_by"), int("issued_at"), int("expires_at")],
        ),
        table(
            "revocations",
            &["id"],
            [int("id"), text_null("token_id"), text_null("subject"), text("revoked_by"), int("created_at")],
        ),
        table(
            "policy_versions",
            &["version"],
            [
                int("version"),
                blob("hash"),
                text("author"),
                text_null("message"),
                int_null("base_version"),
                boolean("was_active"),
                int("created_at"),
                text("files"),
            ],
        ),
    ]
}

fn audit_tables() -> Vec<TableCreateStatement> {
    vec![
        // `edit_seq` is that of the latest edit, by which a room notices that its end is missing.
        table("chains", &["id"], [int("id"), text("name"), int("seq"), blob("hash"), int("edit_seq")]),
        // Rows that a shadow version answered the other way. `reason` is null where it would allow.
        table(
            "disagreements",
            &["version", "row_id"],
            [int("version"), int("row_id"), text_null("reason"), text("policies")],
        ),
        table("audit_inputs", &["hash"], [blob("hash"), blob("fingerprint"), blob("salt"), text("json")]),
        table(
            "audit_verdicts",
            &["id"],
            [
                int("id"),
                text("subject"),
                text_null("delegator"),
                text_null("token_id"),
                text("operation"),
                text("action"),
                text("resource"),
                text("decision"),
                text_null("reason"),
                text("policies"),
                int("policy_version"),
                blob("policy_hash"),
                blob("inputs_hash"),
            ],
        ),
        table(
            "audit_rows",
            &["id"],
            [
                int("id"),
                int("format"),
                int("chain_id"),
                int("seq"),
                int("time"),
                int("repeats"),
                int("verdict_id"),
                text_null("op_kinds"),
                int_null("op_count"),
                int_null("bytes"),
                blob_null("sha256"),
                text_null("detail"),
                blob("hash"),
            ],
        ),
    ]
}

/// A tier's rooms share its chain; `part` tells them apart, and is empty for the content.
fn content_tables() -> Vec<TableCreateStatement> {
    vec![
        table("updates", &["chain_id", "seq"], [int("chain_id"), int("seq"), text("part"), blob("data")]),
        table("snapshots", &["chain_id", "part"], [int("chain_id"), text("part"), int("seq"), blob("data")]),
        table("peers", &["chain_id", "part", "peer"], [int("chain_id"), text("part"), int("peer"), text("author")]),
    ]
}
