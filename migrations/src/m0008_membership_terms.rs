//! When a membership ends, and why it was given.

use sea_orm_migration::{
    prelude::*,
    schema::{big_integer_null, text_null},
};

use crate::statements::add_column;

pub struct Migration;

impl MigrationName for Migration {
    fn name(&self) -> &str {
        "m0008_membership_terms"
    }
}

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    fn use_transaction(&self) -> Option<bool> {
        Some(true)
    }

    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        manager.alter_table(add_column("role_members", big_integer_null("expires_at"))).await?;
        manager.alter_table(add_column("role_members", text_null("reason"))).await
    }
}
