//! Logins, opaque credentials, versions of the signing key, and the names of app documents.

use std::time::{SystemTime, UNIX_EPOCH};

use sea_orm_migration::{
    prelude::*,
    schema::{big_integer as int, big_integer_null as int_null, blob, blob_null, text, text_null},
};

use crate::statements::{add_column, table};

pub struct Migration;

impl MigrationName for Migration {
    fn name(&self) -> &str {
        "m0002_people"
    }
}

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    fn use_transaction(&self) -> Option<bool> {
        Some(true)
    }

    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        for change in [
            add_column("users", text_null("identity")),
            add_column("users", text("tags").default("{}").take()),
            add_column("users", text("limits").default("{}").take()),
            add_column("users", int("claims_version").default(0).take()),
            add_column("documents", text_null("alias")),
        ] {
            manager.alter_table(change).await?;
        }
        // Sessions, API tokens and links. `terms` is what sets each kind apart.
        let sources = [
            text("id"),
            text("subject"),
            blob("secret_hash"),
            blob_null("refresh_hash"),
            text("terms"),
            int("access_version"),
            int("created_at"),
            int_null("expires_at"),
            int_null("revoked_at"),
            int_null("last_used_at"),
        ];
        manager.create_table(table("sources", &["id"], sources)).await?;
        manager
            .create_table(table("signing_keys", &["id"], [int("id"), int("created_at"), int_null("retires_at")]))
            .await?;

        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis();
        let mut first_key = Query::insert();
        first_key.into_table("signing_keys").columns(["id", "created_at"]);
        let values = [1.into(), now.try_into().unwrap_or(0_i64).into()];
        first_key.values(values).map_err(|error| DbErr::Migration(error.to_string()))?;
        manager.execute(first_key).await
    }
}
