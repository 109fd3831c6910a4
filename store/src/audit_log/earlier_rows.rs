//! Reads the rows of one chain backwards, so that the recent past costs the same however long the log is.

use sea_orm::{ColumnTrait, Condition, EntityTrait, Order, QueryFilter, QueryOrder};
use tiergate_audit::Row;
use tokio::task::block_in_place;

use super::{AuditLogView, rows};
use crate::{
    error::StoreError,
    tables::{archive_runs, audit_rows, chain_starts, chains},
};

const ROWS_AT_ONCE: i64 = 1000;

impl AuditLogView {
    /// Some of the rows of `chain` that come right before its row `before`, or else its last rows. The newest is first.
    /// There are none at the start of the chain, or of what is left of it.
    pub async fn earlier_rows(&mut self, chain: &str, before: Option<&Row>) -> Result<Vec<Row>, StoreError> {
        let Some(head) = chains::Entity::find().filter(chains::Column::Name.eq(chain)).one(&self.db).await? else {
            return Ok(Vec::new());
        };
        let last = before.map_or(head.seq, |row| row.seq.cast_signed() - 1);
        if last == 0 {
            return Ok(Vec::new());
        }
        let window = Condition::all()
            .add(audit_rows::Column::ChainId.eq(head.id))
            .add(audit_rows::Column::Seq.between(last - ROWS_AT_ONCE + 1, last));
        // With a limit and an order by ID, a database may walk the whole table instead of the chain's index.
        let mut found = self.rows.read_unordered(&self.db, window).await?;
        if found.is_empty() {
            found = self.archived_before(chain, before.map_or(i64::MAX, |row| row.id.cast_signed())).await?;
        }
        found.sort_by_key(|(id, _)| std::cmp::Reverse(*id));
        Ok(rows::whole(found)?.into_iter().map(|stored| stored.row).collect())
    }

    /// The rows of `chain` before the ID `end`, from the latest run of the archive that has any.
    async fn archived_before(&self, chain: &str, mut end: i64) -> Result<Vec<rows::Read>, StoreError> {
        loop {
            let runs = archive_runs::Entity::find()
                .filter(archive_runs::Column::FirstId.lt(end))
                .filter(archive_runs::Column::Files.contains(format!("\"{chain}\"")));
            let Some(run) = runs.order_by(archive_runs::Column::LastId, Order::Desc).one(&self.db).await? else {
                return Ok(Vec::new());
            };
            let mut found = block_in_place(|| run.read(&self.data_dir, |other| other == chain))?;
            found.retain(|(id, _)| id.cast_signed() < end);
            if !found.is_empty() {
                return Ok(found);
            }
            end = run.first_id;
        }
    }

    /// Whether retention has deleted any row of `chain`.
    pub async fn has_pruned_rows_of(&self, chain: &str) -> Result<bool, StoreError> {
        Ok(chain_starts::Entity::find_by_id(chain).one(&self.db).await?.is_some())
    }
}
