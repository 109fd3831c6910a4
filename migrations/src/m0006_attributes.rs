//! More facts for policies: attributes, the places of removed tiers, what is known of a login, and a policy
//! version's test results.

use sea_orm_migration::{
    prelude::*,
    schema::{text, text_null},
};

use crate::statements::{add_column, table};

pub struct Migration;

impl MigrationName for Migration {
    fn name(&self) -> &str {
        "m0006_attributes"
    }
}

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    fn use_transaction(&self) -> Option<bool> {
        Some(true)
    }

    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        let columns = [
            ("users", "attributes"),
            ("documents", "attributes"),
            ("documents", "tier_order"),
            ("sources", "login"),
            ("policy_versions", "tests"),
        ];
        for (table, column) in columns {
            manager.alter_table(add_column(table, text_null(column))).await?;
        }
        // A service has a row only while it has attributes.
        manager.create_table(table("services", &["id"], [text("id"), text("attributes")])).await
    }
}
