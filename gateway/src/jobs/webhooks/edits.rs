//! The events that gather edits: one for each room in a batch of audit rows.
//!
//! A batch begins with the first edit that has not been reported, and ends once that edit has waited long enough. Its
//! end is stored before anything is posted, so a retry on any node makes the same events, with the same IDs.

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;
use serde_json::{Value, json};
use tiergate_audit::Row;
use tiergate_policies::Timestamp;
use tiergate_sync_core::Part;
use tokio::time::Instant;

use super::{Event, LONGEST_ROUND, PAGE_ROWS, Round, event::author_of};
use crate::{
    failure::{Context, Failure},
    jobs::delivery::Progress,
};

const DOCUMENT_EDITED: &str = "document.edited";
const SUGGESTION_UPDATED: &str = "suggestion.updated";
pub(super) const EVENTS: [&str; 2] = [DOCUMENT_EDITED, SUGGESTION_UPDATED];

/// The last row whose edit has been reported.
pub(super) const CURSOR: &str = "edits";
/// The last row of the batch that is being posted. It is not past [`CURSOR`] while there is none.
pub(super) const BATCH_END: &str = "edits-end";
/// Each attempt reads its batch again, so a long backlog goes in several.
const MAX_BATCH_ROWS: u64 = 200_000;

/// The edits that one webhook has yet to hear of.
pub(super) struct EditStream {
    debounce: Duration,
    /// The IDs of the batch's events that this node has delivered, which a retry leaves out.
    delivered: Mutex<HashSet<String>>,
}

impl EditStream {
    pub fn new(debounce: Duration) -> Self {
        Self { debounce, delivered: Mutex::default() }
    }

    pub async fn deliver(&self, round: &Round<'_>) -> Result<Progress, Failure> {
        let Some((cursor, end)) = round.cursor(CURSOR).await?.zip(round.cursor(BATCH_END).await?) else {
            return Ok(Progress::CaughtUp);
        };
        if end <= cursor {
            self.delivered.lock().clear();
            return self.end_batch_if_due(round, cursor).await;
        }
        let started = Instant::now();
        for event in Batch::read(round, cursor, end).await?.into_events() {
            let id = event.id();
            if !round.wants(&event) || self.delivered.lock().contains(&id) {
                continue;
            }
            round.post(&event).await?;
            self.delivered.lock().insert(id);
            if started.elapsed() > LONGEST_ROUND {
                return Ok(Progress::MoreWaiting);
            }
        }
        round.move_cursor(CURSOR, end).await?;
        // Without a pause, a debounce of 0 would post for as long as anyone types.
        Ok(if end - cursor < MAX_BATCH_ROWS { Progress::CaughtUp } else { Progress::MoreWaiting })
    }

    async fn end_batch_if_due(&self, round: &Round<'_>, cursor: u64) -> Result<Progress, Failure> {
        let rows = round.rows_after(cursor).await?;
        let is_wanted = |row: &&Row| Room::edited_by(row).is_some_and(|room| round.hook.events.contains(room.event()));
        let Some(first) = rows.iter().find(is_wanted) else {
            if let Some(last) = rows.last() {
                round.move_cursor(CURSOR, last.id).await?;
            }
            return Ok(if rows.len() < PAGE_ROWS { Progress::CaughtUp } else { Progress::MoreWaiting });
        };
        if Timestamp::now() < first.time.plus(self.debounce) {
            return Ok(Progress::CaughtUp);
        }
        let log = round.store.audit_log(&round.permit).await.context(|| "cannot read the log")?;
        let last_id = log.last_id().await.context(|| "cannot read the log")?;
        drop(log);
        round.move_cursor(BATCH_END, last_id.min(first.id + MAX_BATCH_ROWS)).await?;
        Ok(Progress::MoreWaiting)
    }
}

/// A tier's content, or one fork of it.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Room {
    chain: Arc<str>,
    /// The author of the fork.
    suggester: Option<String>,
}

impl Room {
    /// The edit that makes a suggestion has an event of its own.
    fn edited_by(row: &Row) -> Option<Self> {
        let suggester = match Part::from_suffix(&row.part()) {
            _ if row.changes_content() => None,
            Some(Part::Fork(author)) if Self::begun_or_ended_by(row).is_empty() => Some(author),
            _ => return None,
        };
        Some(Self { chain: Arc::clone(&row.chain), suggester })
    }

    /// The forks whose suggestion `row` makes, accepts or rejects.
    fn begun_or_ended_by(row: &Row) -> Vec<Self> {
        let fork = |change: &Value| {
            let author = change.pointer("/suggestion/author")?.as_str()?;
            Some(Self { chain: Arc::clone(&row.chain), suggester: Some(author.to_owned()) })
        };
        row.changes().iter().filter_map(fork).collect()
    }

    fn event(&self) -> &'static str {
        if self.suggester.is_some() { SUGGESTION_UPDATED } else { DOCUMENT_EDITED }
    }
}

/// The edits of one room within a batch.
struct Edits {
    authors: BTreeSet<String>,
    last_row: u64,
    time: Timestamp,
}

#[derive(Default)]
struct Batch(BTreeMap<Room, Edits>);

impl Batch {
    /// The rows after `cursor`, up to and including `end`.
    async fn read(round: &Round<'_>, mut cursor: u64, end: u64) -> Result<Self, Failure> {
        let mut batch = Self::default();
        while cursor < end {
            let rows = round.rows_after(cursor).await?;
            cursor = rows.last().map_or(end, |last| last.id);
            rows.iter().take_while(|row| row.id <= end).for_each(|row| batch.add(row));
        }
        Ok(batch)
    }

    fn add(&mut self, row: &Row) {
        // An update must not be reported after its suggestion was settled.
        for fork in Room::begun_or_ended_by(row) {
            self.0.remove(&fork);
        }
        let Some(room) = Room::edited_by(row) else { return };
        let edits = self.0.entry(room).or_insert(Edits { authors: BTreeSet::new(), last_row: row.id, time: row.time });
        edits.last_row = row.id;
        edits.time = edits.time.max(row.time);
        edits.authors.insert(author_of(row));
        // An accepted suggestion is the work of its author too.
        if row.edit.is_some() {
            edits.authors.extend(Room::begun_or_ended_by(row).into_iter().filter_map(|fork| fork.suggester));
        }
    }

    /// In the order of their last edits.
    fn into_events(self) -> Vec<Event> {
        let event = |(room, edits): (Room, Edits)| {
            let (document, tier) = room.chain.split_once('/')?;
            let data = match &room.suggester {
                Some(author) => json!({ "document": document, "tier": tier, "author": author }),
                None => json!({ "document": document, "tier": tier, "authors": edits.authors }),
            };
            Some(Event { kind: room.event().to_owned(), time: edits.time, row_id: edits.last_row, place: 0, data })
        };
        let mut events: Vec<_> = self.0.into_iter().filter_map(event).collect();
        events.sort_by_key(|event| event.row_id);
        events
    }
}
