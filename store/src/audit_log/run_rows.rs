//! Finds the rows of one run by the table `run_rows`, at a cost that does not grow with the log.

use std::collections::{BTreeSet, HashMap};

use sea_orm::{ColumnTrait, Condition, EntityTrait, QueryFilter, QueryOrder, QuerySelect};
use serde::Deserialize;
use tiergate_audit::{Item, Row};
use tiergate_policies::{Action, Digest, Purpose, RunId};
use tokio::task::block_in_place;

use super::{AuditLogView, rows};
use crate::{
    error::StoreError,
    tables::{audit_rows, run_rows},
};

const KEYS_PER_STATEMENT: usize = 500;

/// One call of a run, as the log has it.
pub struct LoggedCall {
    /// That of the agent's last decision in the call.
    pub row: Row,
    pub tool: Option<String>,
    pub edits: Vec<LoggedEdit>,
}

/// What a call of a run did to one room.
pub struct LoggedEdit {
    /// It has no summary of an edit if the call rejected a suggestion, or rewrote the room's history.
    pub row: Row,
    pub inserted: u64,
    pub deleted: u64,
}

impl LoggedEdit {
    pub fn rejects_a_suggestion(&self) -> bool {
        self.row.edit.is_none() && self.row.verdict.action == Action::SuggestionReject.as_str()
    }
}

/// The part of a decision's inputs that says why the call was made.
#[derive(Deserialize)]
struct InputsPurpose {
    purpose: Option<Purpose>,
}

impl AuditLogView {
    /// Up to `limit` calls, oldest first, from the one after the row `after`.
    pub async fn calls_of_run(&mut self, run: &RunId, after: u64, limit: usize) -> Result<Vec<LoggedCall>, StoreError> {
        use run_rows::Column::{CallId, Run};
        let after = i64::try_from(after).unwrap_or(i64::MAX);
        let later = Condition::all().add(Run.eq(run.as_str())).add(CallId.gt(after));
        let ids = run_rows::Entity::find().select_only().column(CallId).distinct().filter(later.clone());
        let ids: Vec<i64> = ids.order_by_asc(CallId).limit(limit as u64).into_tuple().all(&self.db).await?;
        let Some(last) = ids.last() else { return Ok(Vec::new()) };
        self.calls_where(later.add(CallId.lte(*last))).await
    }

    /// Every call of the run that changed something, oldest first.
    pub async fn edits_of_run(&mut self, run: &RunId) -> Result<Vec<LoggedCall>, StoreError> {
        use run_rows::Column::{Inserted, Run};
        self.calls_where(Condition::all().add(Run.eq(run.as_str())).add(Inserted.is_not_null())).await
    }

    async fn calls_where(&mut self, which: Condition) -> Result<Vec<LoggedCall>, StoreError> {
        use run_rows::Column::{CallId, RowId};
        let indexed = run_rows::Entity::find().filter(which).order_by_asc(CallId).order_by_asc(RowId);
        let indexed = indexed.all(&self.db).await?;
        let ids = indexed.iter().flat_map(|entry| [entry.call_id, entry.row_id]).map(i64::cast_unsigned);
        let found = self.rows_with_ids(ids.collect()).await?;
        let row = |id: i64| found.get(&id.cast_unsigned()).cloned();
        let edit = |entry: &run_rows::Model| {
            let inserted = entry.inserted?.cast_unsigned();
            let deleted = entry.deleted?.cast_unsigned();
            Some(LoggedEdit { row: row(entry.row_id)?, inserted, deleted })
        };
        let call = |entries: &[run_rows::Model]| {
            let first = entries.first()?;
            let edits = entries.iter().filter_map(edit).collect();
            Some(LoggedCall { row: row(first.call_id)?, tool: first.tool.clone(), edits })
        };
        Ok(indexed.chunk_by(|one, next| one.call_id == next.call_id).filter_map(call).collect())
    }

    /// Each run of the archive is read once.
    async fn rows_with_ids(&mut self, mut ids: BTreeSet<u64>) -> Result<HashMap<u64, Row>, StoreError> {
        let mut found = Vec::new();
        while let Some(first) = ids.first()
            && let Some(archived) = self.run_after(first.saturating_sub(1)).await?
        {
            let later = ids.split_off(&(archived.last_id.cast_unsigned() + 1));
            let read = block_in_place(|| archived.read(&self.data_dir, |_| true))?;
            found.extend(read.into_iter().filter(|(id, _)| ids.contains(id)));
            ids = later;
        }
        for some in Vec::from_iter(ids).chunks(KEYS_PER_STATEMENT) {
            let among = audit_rows::Column::Id.is_in(some.iter().map(|id| id.cast_signed()));
            found.extend(self.rows.read_unordered(&self.db, Condition::all().add(among)).await?);
        }
        Ok(rows::whole(found)?.into_iter().map(|stored| (stored.row.id, stored.row)).collect())
    }

    /// By the hash of their inputs, the purposes that these rows' calls stated and that no erasure has removed.
    pub async fn purposes(&self, rows: &[&Row]) -> Result<HashMap<Digest, Purpose>, StoreError> {
        let hashes: BTreeSet<_> = rows.iter().map(|row| row.verdict.inputs_hash).collect();
        let mut purposes = HashMap::new();
        for some in Vec::from_iter(hashes).chunks(KEYS_PER_STATEMENT) {
            let found = rows::inputs(&self.db, some).await?;
            purposes.extend(found.iter().filter_map(|(hash, item)| Some((*hash, purpose_in(item, hash)?))));
        }
        Ok(purposes)
    }
}

/// Inputs that do not have their hash were changed, and prove nothing.
fn purpose_in(item: &Item, hash: &Digest) -> Option<Purpose> {
    let Item::Inputs(sealed) = item else { return None };
    serde_json::from_str::<InputsPurpose>(&sealed.json).ok()?.purpose.filter(|_| sealed.hash() == *hash)
}
