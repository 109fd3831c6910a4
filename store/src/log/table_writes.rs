//! What an entry writes to the tables beside the log. It comes before the entry's row, which notes the hashes.

use sea_orm::ConnectionTrait;
use serde_json::json;
use tiergate_audit::state::StateNote;

use super::Entry;
use crate::{
    error::StoreError,
    state::{RowKey, TrackedWrite, rows_written_by},
    tables::{content, put, run_changes, save_changes},
};

/// Returns what the entry's own row must note.
pub(super) async fn before_rows(db: &impl ConnectionTrait, entry: &Entry) -> Result<StateNote, StoreError> {
    let mut keys: Vec<_> = entry.changes().flat_map(|changes| rows_written_by(changes)).collect();
    if let Some(task) = entry.task() {
        keys.extend(task.rows_written(db).await?);
    }
    keys.extend(entry.run_total().map(|(run, _)| RowKey::new(run_changes::Entity, run.as_str())));
    let tracked = TrackedWrite::begin(db, keys).await?;
    if let Some((run, total)) = entry.run_total() {
        let row = run_changes::Model { run: run.to_string(), json: json!(total).to_string() };
        put::<run_changes::Entity>(db, row, [run_changes::Column::Json]).await?;
    }
    for changes in entry.changes() {
        save_changes(db, changes).await?;
    }
    if let Some(task) = entry.task() {
        task.carry_out(db).await?;
    }
    Ok(StateNote {
        table_rows: tracked.finish(db).await?,
        emptied: emptied_chains(entry),
        baseline: entry.task().and_then(|task| task.baseline_note()),
        ..StateNote::default()
    })
}

/// Deletes what the same commit may have added to, or may need.
pub(super) async fn after_rows(db: &impl ConnectionTrait, entry: &Entry) -> Result<(), StoreError> {
    content::delete(db, &emptied_chains(entry)).await?;
    match entry.task() {
        Some(task) => task.delete_unused(db).await,
        None => Ok(()),
    }
}

fn emptied_chains(entry: &Entry) -> Vec<String> {
    entry.changes().flatten().flat_map(content::emptied_by).collect()
}
