//! What each run has changed, and which audit rows are its calls.

use sea_orm_migration::{
    prelude::*,
    schema::{big_integer as int, big_integer_null as int_null, text, text_null},
};

use crate::statements::table;

pub struct Migration;

impl MigrationName for Migration {
    fn name(&self) -> &str {
        "m0016_run_changes"
    }
}

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    fn use_transaction(&self) -> Option<bool> {
        Some(true)
    }

    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        manager.create_table(table("run_changes", &["run"], [text("run"), text("json")])).await?;
        let columns =
            [text("run"), int("call_id"), int("row_id"), text_null("tool"), int_null("inserted"), int_null("deleted")];
        manager.create_table(table("run_rows", &["run", "call_id", "row_id"], columns)).await
    }
}
