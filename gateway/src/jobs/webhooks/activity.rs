//! The events for comments, suggestions and intents. Each comes from a note in an audit row, and is sent at once.

use serde_json::{Value, json};
use tiergate_audit::Row;
use tokio::time::Instant;

use super::{Event, LONGEST_ROUND, PAGE_ROWS, Round, edits, event::author_of};
use crate::{failure::Failure, jobs::delivery::Progress};

/// The last row whose events have all been delivered.
pub(super) const CURSOR: &str = "activity";

pub(super) fn is_its_event(kind: &str) -> bool {
    ["comment.", "suggestion.", "intent."].iter().any(|group| kind.starts_with(group)) && !edits::EVENTS.contains(&kind)
}

pub(super) async fn deliver(round: &Round<'_>) -> Result<Progress, Failure> {
    let Some(cursor) = round.cursor(CURSOR).await? else { return Ok(Progress::CaughtUp) };
    let rows = round.rows_after(cursor).await?;
    let started = Instant::now();
    for row in &rows {
        let mut wanted = events(row);
        wanted.retain(|event| round.wants(event));
        if wanted.is_empty() {
            continue;
        }
        for event in &wanted {
            round.post(event).await?;
        }
        round.move_cursor(CURSOR, row.id).await?;
        if started.elapsed() > LONGEST_ROUND {
            return Ok(Progress::MoreWaiting);
        }
    }
    if let Some(last) = rows.last() {
        round.move_cursor(CURSOR, last.id).await?;
    }
    Ok(if rows.len() < PAGE_ROWS { Progress::CaughtUp } else { Progress::MoreWaiting })
}

fn events(row: &Row) -> Vec<Event> {
    let mut found = Vec::new();
    for change in row.changes() {
        let comments = change.get("comments").and_then(Value::as_array).into_iter().flatten();
        found.extend(comments.filter_map(|note| in_tier(row, "comment", note)));
        found.extend(change.get("suggestion").and_then(|note| in_tier(row, "suggestion", note)));
        found.extend(change.get("putIntent").and_then(of_intent));
    }
    let event = |(place, (kind, data))| Event { kind, time: row.time, row_id: row.id, place, data };
    found.into_iter().enumerate().map(event).collect()
}

/// The type and the data of an event. The note's `was` is the second half of the type.
fn in_tier(row: &Row, group: &str, note: &Value) -> Option<(String, Value)> {
    let (document, tier) = row.chain.split_once('/')?;
    let mut data = note.as_object()?.clone();
    let kind = format!("{group}.{}", data.remove("was")?.as_str()?);
    data.insert("document".into(), json!(document));
    data.insert("tier".into(), json!(tier));
    data.insert("by".into(), json!(author_of(row)));
    Some((kind, data.into()))
}

fn of_intent(note: &Value) -> Option<(String, Value)> {
    let state = note.get("state")?.as_str()?;
    // An intent that waits on with another diff is not new.
    if state == "pending" && note.get("revision").is_some() {
        return None;
    }
    let mut data = note.as_object()?.clone();
    // It would confirm a guess at the text in the arguments.
    data.remove("argumentsSha256");
    Some((format!("intent.{}", if state == "pending" { "created" } else { state }), data.into()))
}
