//! Agents and their intents, and the option of opaque references.

use sea_orm_migration::{
    prelude::*,
    schema::{big_integer as int, blob_null, boolean, text, text_null},
};

use crate::statements::{add_column, table};

pub struct Migration;

impl MigrationName for Migration {
    fn name(&self) -> &str {
        "m0003_agents"
    }
}

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    fn use_transaction(&self) -> Option<bool> {
        Some(true)
    }

    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        for change in [
            add_column("revocations", text_null("delegator")),
            add_column("documents", boolean("opaque_references").default(false).take()),
            add_column("documents", blob_null("reference_key")),
        ] {
            manager.alter_table(change).await?;
        }
        let agents = [text("delegator"), text("agent"), int("first_seen_at"), int("last_seen_at")];
        manager.create_table(table("agents", &["delegator", "agent"], agents)).await?;
        manager.create_table(table("intents", &["id"], [text("id"), text("json")])).await
    }
}
