//! The runs of agents, each with what it has been shown.

use sea_orm_migration::{prelude::*, schema::text};

use crate::statements::table;

pub struct Migration;

impl MigrationName for Migration {
    fn name(&self) -> &str {
        "m0015_runs"
    }
}

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    fn use_transaction(&self) -> Option<bool> {
        Some(true)
    }

    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        manager.create_table(table("runs", &["id"], [text("id"), text("json")])).await
    }
}
