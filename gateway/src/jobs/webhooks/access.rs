//! The events for changes of access. They come from the history of access, which is never pruned.

use serde_json::Value;
use tiergate_store::WebhookEvent;
use tokio::time::Instant;

use super::{Event, LONGEST_ROUND, Round};
use crate::{
    failure::{Context, Failure},
    jobs::delivery::Progress,
};

const EVENTS: [(&str, &str); 15] = [
    ("addMember", "member.added"),
    ("removeMember", "member.removed"),
    ("addGrant", "grant.added"),
    ("removeGrant", "grant.removed"),
    ("addWorkspace", "workspace.created"),
    ("updateWorkspace", "workspace.updated"),
    ("removeWorkspace", "workspace.deleted"),
    ("addDocument", "document.created"),
    ("updateDocument", "document.updated"),
    ("removeDocument", "document.deleted"),
    ("addInvitation", "invitation.created"),
    ("removeInvitation", "invitation.ended"),
    ("addAccessRequest", "access_request.created"),
    ("declineAccessRequest", "access_request.declined"),
    ("removeAccessRequest", "access_request.ended"),
];

pub(super) async fn deliver(round: &Round<'_>) -> Result<Progress, Failure> {
    let Round { hook, store, permit } = round;
    let name = &hook.receiver.job;
    let page = store.webhook_events(permit, name).await.context(|| "cannot read the log")?;
    let queue = metrics::gauge!("tiergate_webhook_queue", "webhook" => name.clone());
    let started = Instant::now();
    for (done, row) in page.iter().enumerate() {
        queue.set((page.len() - done) as f64);
        if started.elapsed() > LONGEST_ROUND {
            return Ok(Progress::MoreWaiting);
        }
        for (place, change) in row.changes.iter().enumerate() {
            if let Some(event) = event(row, place, change).filter(|event| round.wants(event)) {
                round.post(&event).await?;
            }
        }
        store.move_cursor(permit, name, row.row_id).await.context(|| "cannot note the delivery")?;
    }
    queue.set(0);
    Ok(Progress::CaughtUp)
}

fn event(row: &WebhookEvent, place: usize, change: &Value) -> Option<Event> {
    let (kind, data) = EVENTS.iter().find_map(|(key, kind)| Some((*kind, change.get(key)?)))?;
    Some(Event { kind: kind.to_owned(), time: row.time, row_id: row.row_id, place, data: data.clone() })
}
