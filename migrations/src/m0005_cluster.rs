//! What several gateways share, and how far each webhook has got.

use sea_orm_migration::{
    prelude::*,
    schema::{big_integer as int, blob, text},
};

use crate::statements::{add_column, table};

pub struct Migration;

impl MigrationName for Migration {
    fn name(&self) -> &str {
        "m0005_cluster"
    }
}

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    fn use_transaction(&self) -> Option<bool> {
        Some(true)
    }

    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        // Each commit has a random mark, which tells it from one with the same number after a restore.
        for column in ["last_commit", "mark", "prior_mark"] {
            manager.alter_table(add_column("gateway_state", int(column).default(0).take())).await?;
        }
        for table in [
            // The latest commits, for other nodes to follow.
            table("feed", &["id"], [int("id"), int("time"), blob("sealed")]),
            table("secrets", &["name"], [text("name"), blob("sealed")]),
            table("webhook_cursors", &["name"], [text("name"), int("row_id")]),
        ] {
            manager.create_table(table).await?;
        }
        Ok(())
    }
}
