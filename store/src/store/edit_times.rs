//! When the content of each tier last changed. Each commit keeps that beside the head of the tier's chain.

use std::collections::{HashMap, HashSet};

use sea_orm::{ColumnTrait, EntityTrait, QueryFilter, QueryOrder, QuerySelect, sea_query::Expr};
use tiergate_audit::StoredRow;
use tiergate_policies::{Permit, Timestamp};
use tokio::task::block_in_place;

use super::Store;
use crate::{
    audit_log::rows,
    error::StoreError,
    tables::{
        ROWS_PER_STATEMENT, archive_runs, chains,
        chains::Column::{EditSeq, EditedAt, Name},
    },
};

/// For an edit whose row has been pruned. It is earlier than any document.
const UNKNOWN: i64 = 0;

impl Store {
    /// By the name of its chain, each of these tiers that was ever edited.
    pub async fn edit_times(&self, _: &Permit, tiers: &[String]) -> Result<HashMap<String, Timestamp>, StoreError> {
        let chains: Vec<_> = tiers.iter().map(String::as_str).collect();
        let db = self.content_reader(&chains).await?;
        let mut times = HashMap::new();
        for some in tiers.chunks(ROWS_PER_STATEMENT) {
            let edited = chains::Entity::find().filter(Name.is_in(some)).filter(EditedAt.is_not_null());
            let found = edited.select_only().columns([Name, EditedAt]).into_tuple::<(String, i64)>();
            let found = found.all(db).await?;
            times.extend(found.into_iter().map(|(name, millis)| (name, Timestamp::from_millis(millis))));
        }
        Ok(times)
    }

    /// Finds the time for each tier whose last edit an earlier release has moved to the archive.
    pub async fn date_archived_edits(&self) -> Result<(), StoreError> {
        let db = self.reader().await?;
        let undated = chains::Entity::find().filter(EditSeq.gt(0)).filter(EditedAt.is_null());
        let undated = undated.select_only().column(Name).into_tuple::<String>().all(db).await?;
        let mut undated: HashSet<_> = undated.into_iter().collect();
        let Some(folder) = self.archive_dir().filter(|_| !undated.is_empty()) else { return Ok(()) };

        let newest_first = archive_runs::Entity::find().order_by_desc(archive_runs::Column::LastId);
        for run in newest_first.all(db).await? {
            let read = rows::whole(block_in_place(|| run.read(folder, |chain| undated.contains(chain)))?)?;
            for StoredRow { row, .. } in read.iter().rev() {
                if row.changes_content() && undated.remove(&*row.chain) {
                    self.date_edit(&row.chain, row.time.millis()).await?;
                }
            }
        }
        for chain in undated {
            self.date_edit(&chain, UNKNOWN).await?;
        }
        Ok(())
    }

    async fn date_edit(&self, chain: &str, millis: i64) -> Result<(), StoreError> {
        let update = chains::Entity::update_many().col_expr(EditedAt, Expr::value(millis));
        Ok(update.filter(Name.eq(chain)).filter(EditedAt.is_null()).exec(&self.writer).await.map(drop)?)
    }
}
