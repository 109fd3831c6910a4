//! Finds rows. The database narrows them down, and the filter itself has the last word.

mod conditions;
mod lookups;

use sea_orm::{ColumnTrait, EntityTrait, Order, QuerySelect};
use tiergate_audit::{Filter, Row, SYSTEM_CHAIN, StoredRow};
use tiergate_policies::Timestamp;
use tokio::task::block_in_place;

use self::conditions::narrowed;
use super::{AuditLogView, PAGE_ROWS, rows};
use crate::{
    error::StoreError,
    tables::{archive_runs, audit_rows},
};

/// One page looks at no more rows than these, however few of them match.
const MAX_SCANNED_IN_DATABASE: u64 = 2_000_000;
/// It reads no more than these into memory, from the archive or the database.
const MAX_READ: usize = 200_000;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    #[default]
    Asc,
    Desc,
}

/// One page of the rows that a filter matches.
pub struct RowPage<R = Row> {
    pub rows: Vec<R>,
    /// The ID to go on from, unless the log has been searched to its end.
    pub next: Option<u64>,
}

fn may_have_matches(chain: &str, filter: &Filter) -> bool {
    let document = chain.split('/').next().unwrap_or(chain);
    let fits_document = filter.document.as_ref().is_none_or(|id| id.as_str() == document);
    let fits_workspace = filter.workspace.as_ref().is_none_or(|workspace| workspace.ever_had(document));
    chain == SYSTEM_CHAIN || (fits_document && fits_workspace)
}

impl AuditLogView {
    /// Up to `limit` rows beyond the one with the ID `cursor`. A page may be short, or empty, and yet not the last.
    pub async fn find(
        &mut self,
        filter: &Filter,
        direction: Direction,
        cursor: Option<u64>,
        limit: usize,
    ) -> Result<RowPage, StoreError> {
        let RowPage { rows, next } = self.find_stored(filter, direction, cursor, limit).await?;
        Ok(RowPage { rows: rows.into_iter().map(|stored| stored.row).collect(), next })
    }

    /// Like [`Self::find`], with each row's hash.
    pub async fn find_stored(
        &mut self,
        filter: &Filter,
        direction: Direction,
        cursor: Option<u64>,
        limit: usize,
    ) -> Result<RowPage<StoredRow>, StoreError> {
        let is_up = direction == Direction::Asc;
        let last_id = self.last_id().await?;
        let archived = archive_runs::Entity::find().select_only().expr(archive_runs::Column::LastId.max());
        let archived_to =
            archived.into_tuple::<Option<i64>>().one(&self.db).await?.flatten().unwrap_or(0).cast_unsigned();
        // What is left to search: the IDs above `low`, up to and including `high`.
        let (mut low, mut high) = match cursor {
            Some(id) if is_up => (id, last_id),
            Some(id) => (0, id.saturating_sub(1).min(last_id)),
            None => (0, last_id),
        };
        let mut found = Vec::new();
        let mut scanned = 0;
        let mut read = 0;
        let mut rows_per_statement = limit + 1;
        while low < high && found.len() <= limit && scanned < MAX_SCANNED_IN_DATABASE && read < MAX_READ {
            let (rows, (from, to)) = if (is_up && low < archived_to) || high <= archived_to {
                let Some(run) = self.run_after(if is_up { low } else { high - 1 }).await? else { break };
                let first = run.first_id.cast_unsigned();
                let last = run.last_id.cast_unsigned();
                let may_match = first <= high
                    && filter.overlaps(Timestamp::from_millis(run.earliest), Timestamp::from_millis(run.latest));
                let is_wanted = |chain: &str| may_match && may_have_matches(chain, filter);
                let mut rows = rows::whole(block_in_place(|| run.read(&self.data_dir, is_wanted))?)?;
                read += rows.len() + 1;
                rows.retain(|stored| low < stored.row.id && stored.row.id <= high);
                if !is_up {
                    rows.reverse();
                }
                // All before the first run is pruned.
                (rows, (if first <= high { first.saturating_sub(1) } else { 0 }, last))
            } else {
                let (mut from, mut to) = match is_up {
                    true => (low, high.min(low + MAX_SCANNED_IN_DATABASE)),
                    false => (archived_to.max(high.saturating_sub(MAX_SCANNED_IN_DATABASE)), high),
                };
                let within =
                    narrowed(filter).add(audit_rows::Column::Id.between(from.cast_signed() + 1, to.cast_signed()));
                let order = if is_up { Order::Asc } else { Order::Desc };
                let rows = rows::whole(self.rows.read(&self.db, within, order, rows_per_statement as u64).await?)?;
                match rows.get(rows_per_statement - 1).map(|stored| stored.row.id) {
                    Some(id) if is_up => to = id,
                    Some(id) => from = id - 1,
                    None => {}
                }
                scanned += to - from;
                read += rows.len();
                // If the filter drops most of what the database finds, a small page must not take many statements.
                rows_per_statement = rows_per_statement.max((4 * rows_per_statement).min(PAGE_ROWS as usize));
                (rows, (from, to))
            };
            found.extend(rows.into_iter().filter(|stored| filter.matches(&stored.row)));
            (low, high) = if is_up { (to, high) } else { (low, from) };
        }
        let has_more = found.len() > limit;
        found.truncate(limit);
        let next = match has_more {
            true => found.last().map(|stored| stored.row.id),
            false => (low < high).then_some(if is_up { low } else { high + 1 }),
        };
        Ok(RowPage { rows: found, next })
    }

    /// The ID of the first row from `time` on.
    pub async fn first_since(&mut self, time: Timestamp) -> Result<Option<u64>, StoreError> {
        self.first_match(&Filter { from: Some(time), ..Filter::default() }, Direction::Asc).await
    }

    /// The ID of the first row that `filter` matches from one end.
    pub(super) async fn first_match(
        &mut self,
        filter: &Filter,
        direction: Direction,
    ) -> Result<Option<u64>, StoreError> {
        let mut cursor = None;
        loop {
            let RowPage { rows, next } = self.find(filter, direction, cursor, 1).await?;
            if !rows.is_empty() || next.is_none() {
                return Ok(rows.first().map(|row| row.id));
            }
            cursor = next;
        }
    }
}
