//! `/runs/{id}/timeline`: a run's calls in order, with why each was made.

use schemars::JsonSchema;
use serde::Serialize;
use tiergate_audit::ListedRow;
use tiergate_policies::{DocId, IntentId, Purpose, Target, TierTag, Timestamp};
use tiergate_store::{LoggedCall, LoggedEdit};
use tiergate_sync_core::Part;

use super::runs;
use crate::{
    error::ApiError,
    evidence::audit::masked,
    handler::{Call, Items, Page, Reply, may_read_whole_log},
};

/// One call or frame of a run.
#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct RunCall {
    decision_id: String,
    time: Timestamp,
    /// The route, or the kind of frame.
    operation: String,
    action: String,
    tool: Option<String>,
    /// Null if the call was about no document, or about one that the caller cannot see.
    document: Option<DocId>,
    tier: Option<TierTag>,
    outcome: CallOutcome,
    /// Why it was denied, or why it failed.
    reason: Option<String>,
    /// The policies that decided it.
    policies: Vec<String>,
    /// How many equal refusals within one second it stands for.
    repeats: u64,
    /// The characters that all of its edits inserted.
    inserted: u64,
    /// The characters that all of its edits deleted.
    deleted: u64,
    edits: Vec<RunEdit>,
    /// The intent that it was held as. Such a call has changed nothing itself.
    intent: Option<IntentId>,
    /// Null if it stated none, or if that was erased.
    purpose: Option<String>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "RunCallOutcome")]
enum CallOutcome {
    Allowed,
    Denied,
    Failed,
}

/// What a call did to one room.
#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct RunEdit {
    /// A revert takes it as `edit`.
    decision_id: String,
    /// Null if the caller cannot see the tier.
    document: Option<DocId>,
    tier: Option<TierTag>,
    room: EditedRoom,
    inserted: u64,
    deleted: u64,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum EditedRoom {
    Content,
    Comments,
    Suggestions,
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::<u64>::of(call.request)?;
    let run = runs::named(call)?;
    let sees_all = may_read_whole_log(call);
    call.store.log().try_flush().await?;
    let mut log = call.store.audit_log(call.permit).await?;
    let found = log.calls_of_run(&run.id, page.after.unwrap_or(0), page.limit + 1).await?;
    let (calls, next_cursor) = page.take(found, |logged| logged.row.id);
    let purposes = log.purposes(&calls.iter().map(|logged| &logged.row).collect::<Vec<_>>()).await?;

    let viewer = Viewer { call, sees_all };
    let items = calls.into_iter().map(|logged| {
        let purpose = purposes.get(&logged.row.verdict.inputs_hash);
        viewer.call_view(logged, purpose)
    });
    Ok(Reply::ok(Items { items: items.collect(), next_cursor }))
}

/// Who looks at a timeline. The run's user is told no more of a resource than in their own history.
struct Viewer<'a, 'c> {
    call: &'a Call<'c>,
    sees_all: bool,
}

impl Viewer<'_, '_> {
    fn shown(&self, row: ListedRow) -> ListedRow {
        if self.sees_all { row } else { masked(self.call, row) }
    }

    fn call_view(&self, LoggedCall { row, tool, edits }: LoggedCall, purpose: Option<&Purpose>) -> RunCall {
        let row = self.shown(row.into());
        let (document, tier) = place_of(&row);
        let intent = row.changes.iter().find_map(|change| change.pointer("/putIntent/id")?.as_str()?.parse().ok());
        let outcome = match (row.decision.as_str(), &row.reason) {
            ("allow", None) => CallOutcome::Allowed,
            ("allow", Some(_)) => CallOutcome::Failed,
            _ => CallOutcome::Denied,
        };
        RunCall {
            decision_id: row.decision_id,
            time: row.time,
            operation: row.operation,
            action: row.action,
            tool,
            document,
            tier,
            outcome,
            reason: row.reason,
            policies: row.policies,
            repeats: row.calls,
            inserted: edits.iter().map(|edit| edit.inserted).sum(),
            deleted: edits.iter().map(|edit| edit.deleted).sum(),
            edits: edits.into_iter().map(|edit| self.edit_view(edit)).collect(),
            intent,
            purpose: purpose.map(|purpose| purpose.as_str().to_owned()),
        }
    }

    fn edit_view(&self, edit: LoggedEdit) -> RunEdit {
        let room = match Part::from_suffix(&edit.row.part()) {
            _ if edit.rejects_a_suggestion() => EditedRoom::Suggestions,
            Some(Part::Fork(_)) => EditedRoom::Suggestions,
            Some(Part::Comments) => EditedRoom::Comments,
            Some(Part::Content) | None => EditedRoom::Content,
        };
        let row = self.shown(edit.row.into());
        let (document, tier) = place_of(&row);
        RunEdit { decision_id: row.decision_id, document, tier, room, inserted: edit.inserted, deleted: edit.deleted }
    }
}

fn place_of(row: &ListedRow) -> (Option<DocId>, Option<TierTag>) {
    match row.resource.as_deref().and_then(|resource| resource.parse().ok()) {
        Some(Target::Doc(doc)) => (Some(doc), None),
        Some(Target::Tier(doc, tier) | Target::Piece(doc, tier, _)) => (Some(doc), Some(tier)),
        _ => (None, None),
    }
}
