//! Whether an operator froze a document.

use sea_orm_migration::{prelude::*, schema::boolean};

use crate::statements::add_column;

pub struct Migration;

impl MigrationName for Migration {
    fn name(&self) -> &str {
        "m0009_operator_freeze"
    }
}

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    fn use_transaction(&self) -> Option<bool> {
        Some(true)
    }

    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        manager.alter_table(add_column("documents", boolean("frozen_by_operator").default(false).take())).await
    }
}
