//! A document's title, when each tier was last edited, and when a name became free.

use sea_orm_migration::{
    prelude::*,
    schema::{big_integer_null, text_null},
};

use crate::statements::add_column;

/// The time of each chain's last edit, or of a rollback or redaction after it. The gateway finds archived rows itself.
const DATE_EDITS: &str = r#"
    UPDATE chains SET edited_at = (
        SELECT MAX(time) FROM audit_rows
        WHERE chain_id = chains.id AND audit_rows.seq >= chains.edit_seq AND (
            audit_rows.seq = chains.edit_seq
            OR detail LIKE '%{"rollBack":%'
            OR (detail LIKE '%{"redact":%' AND detail LIKE '%"room":""%')
        )
    ) WHERE edit_seq > 0"#;

pub struct Migration;

impl MigrationName for Migration {
    fn name(&self) -> &str {
        "m0013_document_details"
    }
}

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    fn use_transaction(&self) -> Option<bool> {
        Some(true)
    }

    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        for column in [
            add_column("documents", text_null("title")),
            add_column("documents", text_null("title_author")),
            add_column("documents", big_integer_null("renamed_at")),
            add_column("retired_documents", text_null("alias")),
            add_column("retired_documents", big_integer_null("access_version")),
            add_column("chains", big_integer_null("edited_at")),
        ] {
            manager.alter_table(column).await?;
        }
        manager.get_connection().execute_unprepared(DATE_EDITS).await.map(drop)
    }
}
