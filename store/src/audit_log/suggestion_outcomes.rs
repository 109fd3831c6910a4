//! Finds the rows in which one author's suggestions were accepted or rejected.

use sea_orm::{ColumnTrait, Condition, EntityTrait, Order, QueryFilter, QueryOrder, QuerySelect, QueryTrait};
use tiergate_audit::Row;
use tiergate_policies::{Action, Target, Timestamp};
use tokio::task::block_in_place;

use super::{AuditLogView, RowPage, rows};
use crate::{
    error::StoreError,
    tables::{archive_runs, audit_rows, audit_verdicts, chains},
};

/// One of these is in the detail of a rejection that was carried out. Only the route that rejects writes the first.
const REJECTION_NOTES: [&str; 2] = ["rejectSuggestion", r#""was":"rejected""#];

fn is_outcome(row: &Row) -> bool {
    let is_accepted = row.verdict.action == Action::SuggestionAccept.as_str() && row.edit.is_some();
    is_accepted || row.detail.as_ref().is_some_and(|detail| REJECTION_NOTES.iter().any(|note| detail.contains(note)))
}

impl AuditLogView {
    /// Up to `limit` rows about `suggestion` from the time `since` on, newest first, and before the row `cursor`.
    ///
    /// The archive is slow to search, so a page that has any row goes no further into it. It may then be short.
    pub async fn suggestion_outcomes(
        &mut self,
        suggestion: &Target,
        since: Timestamp,
        cursor: Option<u64>,
        limit: usize,
    ) -> Result<RowPage, StoreError> {
        let chain = suggestion.whole().to_string();
        let resource = suggestion.to_string();
        let below = cursor.and_then(|id| i64::try_from(id).ok()).unwrap_or(i64::MAX);

        let chain_ids = chains::Entity::find().select_only().column(chains::Column::Id);
        let verdict_ids = audit_verdicts::Entity::find()
            .select_only()
            .column(audit_verdicts::Column::Id)
            .filter(audit_verdicts::Column::Resource.eq(&resource))
            .filter(
                audit_verdicts::Column::Action
                    .is_in([Action::SuggestionAccept.as_str(), Action::SuggestionReject.as_str()]),
            );
        let was_carried_out = REJECTION_NOTES
            .iter()
            .fold(Condition::any(), |any, note| any.add(audit_rows::Column::Detail.contains(*note)))
            .add(audit_rows::Column::OpKinds.is_not_null());
        let which = Condition::all()
            .add(
                audit_rows::Column::ChainId.in_subquery(chain_ids.filter(chains::Column::Name.eq(&chain)).into_query()),
            )
            .add(audit_rows::Column::VerdictId.in_subquery(verdict_ids.into_query()))
            .add(audit_rows::Column::Id.lt(below))
            .add(audit_rows::Column::Time.gte(since.millis()))
            .add(was_carried_out);
        let recent = rows::whole(self.rows.read(&self.db, which, Order::Desc, limit as u64 + 1).await?)?;
        let mut found: Vec<_> = recent.into_iter().map(|stored| stored.row).collect();

        let runs = archive_runs::Entity::find()
            .filter(archive_runs::Column::FirstId.lt(below))
            .filter(archive_runs::Column::Latest.gte(since.millis()))
            .order_by_desc(archive_runs::Column::LastId);
        let mut runs = runs.all(&self.db).await?.into_iter();
        let is_wanted = |row: &Row| {
            row.id.cast_signed() < below && row.time >= since && row.verdict.resource == resource && is_outcome(row)
        };
        while found.is_empty()
            && let Some(run) = runs.next()
        {
            let archived = rows::whole(block_in_place(|| run.read(&self.data_dir, |other| other == chain))?)?;
            found.extend(archived.into_iter().rev().map(|stored| stored.row).filter(is_wanted));
        }
        let has_more = found.len() > limit || runs.next().is_some();
        found.truncate(limit);
        Ok(RowPage { next: found.last().map(|row| row.id).filter(|_| has_more), rows: found })
    }
}
