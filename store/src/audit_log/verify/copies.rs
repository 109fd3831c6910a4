//! Checks what is copied from rows so that queries are quick: the history of access, and the bounds of archived runs.

use std::{collections::BTreeMap, ops::RangeInclusive};

use sea_orm::{ColumnTrait, ConnectionTrait, EntityTrait, QueryFilter, QueryOrder};
use serde_json::Value;
use tiergate_audit::{Finding, Findings, Row};

use crate::{
    error::StoreError,
    tables::{access_history, archive_runs, history},
};

#[derive(Default)]
pub(super) struct CopyCheck {
    /// The last row whose copy in the history of access has been checked.
    checked_to: Option<i64>,
}

impl CopyCheck {
    /// `rows` are those with these `ids` that could be read. They are all in one run, or all in the database.
    pub async fn take(
        &mut self,
        db: &impl ConnectionTrait,
        ids: RangeInclusive<u64>,
        rows: &[&Row],
        findings: &mut Findings,
    ) -> Result<(), StoreError> {
        let last = ids.end().cast_signed();
        let first = self.checked_to.replace(last).map_or(ids.start().cast_signed(), |id| id + 1);
        check_bounds(db, last, rows, findings).await?;

        let copies = access_history::Entity::find().filter(access_history::Column::RowId.between(first, last));
        let mut copies: BTreeMap<_, _> =
            copies.all(db).await?.into_iter().map(|copy| (copy.row_id.cast_unsigned(), copy)).collect();
        for row in rows.iter().filter(|row| row.detail.as_deref().is_some_and(history::shapes_access)) {
            let is_true_copy = |copy: access_history::Model| {
                copy.time == row.time.millis() && copy.detail.parse().ok() == Some(Value::from(row.changes()))
            };
            if !copies.remove(&row.id).is_some_and(is_true_copy) {
                findings.push(Finding::at(row, "its copy in the history of access is missing or differs"));
            }
        }
        copies.into_keys().for_each(|id| findings.push(forged_history(id)));
        Ok(())
    }

    pub async fn finish(self, db: &impl ConnectionTrait, findings: &mut Findings) -> Result<(), StoreError> {
        let beyond = history::page(db, self.checked_to.unwrap_or(0)).await?;
        beyond.iter().for_each(|copy| findings.push(forged_history(copy.row_id.cast_unsigned())));
        Ok(())
    }
}

async fn check_bounds(
    db: &impl ConnectionTrait,
    last: i64,
    rows: &[&Row],
    findings: &mut Findings,
) -> Result<(), StoreError> {
    let run = archive_runs::Entity::find().filter(archive_runs::Column::LastId.gte(last));
    let Some(run) = run.order_by_asc(archive_runs::Column::LastId).one(db).await? else { return Ok(()) };
    let is_outside =
        |row: &Row| row.id < run.first_id.cast_unsigned() || !(run.earliest..=run.latest).contains(&row.time.millis());
    if let Some(row) = rows.iter().find(|row| is_outside(row)) {
        findings
            .push(Finding::at(row, "it is outside the recorded bounds of its run in the archive, so queries miss it"));
    }
    Ok(())
}

fn forged_history(id: u64) -> Finding {
    Finding::by_id(id, "the history of access has a change that this row does not record")
}
