//! From here on, an SQLite database may have acknowledged commits in the table `journal`.
//!
//! The gateway creates and drops that table as it runs. This migration changes nothing. It only keeps an earlier
//! release, which would not see those commits, from opening the database.

use sea_orm_migration::prelude::*;

pub struct Migration;

impl MigrationName for Migration {
    fn name(&self) -> &str {
        "m0017_journal"
    }
}

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, _: &SchemaManager) -> Result<(), DbErr> {
        Ok(())
    }
}
