//! The credentials that a session, an API token or a link was obtained with.

use sea_orm_migration::{prelude::*, schema::text_null};

use crate::statements::add_column;

pub struct Migration;

impl MigrationName for Migration {
    fn name(&self) -> &str {
        "m0007_ancestors"
    }
}

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    fn use_transaction(&self) -> Option<bool> {
        Some(true)
    }

    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        manager.alter_table(add_column("sources", text_null("ancestors"))).await
    }
}
