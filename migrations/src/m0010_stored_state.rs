//! What ties the other tables to the audit log.

use sea_orm_migration::{
    prelude::*,
    schema::{blob, text},
};

use crate::statements::table;

pub struct Migration;

impl MigrationName for Migration {
    fn name(&self) -> &str {
        "m0010_stored_state"
    }
}

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    fn use_transaction(&self) -> Option<bool> {
        Some(true)
    }

    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        // The hashes of everything that was stored as of one audit row. The first start fills it.
        manager.create_table(table("state_baseline", &["name"], [text("name"), text("value")])).await?;
        // For each table row with personal data, the salt of its hash. It is deleted with the row.
        manager.create_table(table("state_salts", &["name"], [text("name"), blob("salt")])).await
    }
}
