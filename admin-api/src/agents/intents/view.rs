//! An intent, as much of it as a viewer may see.

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;
use tiergate_policies::{
    Action, AskingPolicy, DocId, IntentId, Piece, RunId, Subject, Target, TierTag, Timestamp, ToolName,
    capability::Capability,
};
use tiergate_store::{HeldChange, Intent, IntentState};

use super::rehearsal::RoomChange;
use crate::{handler::Call, json::Object};

/// Of the tiers that a run has been shown, an intent names so many.
const MAX_TIERS_READ: usize = 50;

/// The answer to a call that may have to wait.
#[derive(Serialize, JsonSchema)]
#[serde(tag = "status", rename_all = "lowercase")]
#[schemars(rename = "ToolOutcome")]
pub(crate) enum Outcome {
    Done {
        result: Value,
    },
    /// Nothing has been done. The user has to confirm it.
    Pending {
        intent: Box<IntentView>,
    },
}

/// A call that waits for its user, or has waited.
#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "Intent")]
pub(crate) struct IntentView {
    id: IntentId,
    state: IntentState,
    user: Subject,
    agent: Option<Subject>,
    run: Option<RunId>,
    document: DocId,
    tier: TierTag,
    /// The route's method and path, or `update` for a socket's batch.
    operation: String,
    /// Null unless the call is a tool's.
    tool: Option<ToolName>,
    /// The tool's. An agent of another run is not shown them.
    arguments: Object,
    created_at: Timestamp,
    expires_at: Timestamp,
    /// The console's page on which the user answers.
    url: String,
    /// The policies that ask. None, if only the tool needs a confirmation.
    policies: Vec<AskingPolicy>,
    /// What the caller said that the call is for.
    purpose: Option<String>,
    #[serde(flatten)]
    review: Option<IntentReview>,
}

/// What only the user is shown, and only while the intent waits.
#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct IntentReview {
    /// The document's.
    title: Option<String>,
    /// Names `changes` and `policies`. A confirmation should give it back.
    version: Option<String>,
    #[schemars(with = "Vec<RoomChange>")]
    changes: Vec<Value>,
    /// It also changes a tier or a suggestion that the viewer may not read. Such a viewer cannot confirm it.
    changes_hidden: bool,
    /// What the agent's run has been shown.
    read: Option<ReadByRun>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct ReadByRun {
    /// Up to 50: those with outside text, and then the latest.
    tiers: Vec<TierRead>,
    /// How many more there are, which the viewer may not see or which did not fit.
    hidden: usize,
    /// Whether someone outside the user's workspace wrote in any of them.
    outside_text: bool,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct TierRead {
    document: DocId,
    title: Option<String>,
    tier: TierTag,
    outside_text: bool,
    /// The run has seen only the document's title.
    title_only: bool,
}

impl IntentView {
    /// With no content but what the caller's own run has sent.
    pub(super) fn for_caller(call: &Call<'_>, intent: &Intent) -> Self {
        let run = call.credential().capability().and_then(Capability::run);
        // The text in them would otherwise pass from one run to another, and count in neither.
        let may_see_input = run.is_none() || run == intent.run();
        Self {
            id: intent.id.clone(),
            state: intent.state_at(call.now),
            user: intent.user.clone(),
            agent: intent.agent.as_ref().map(|token| token.subject.clone()),
            run: intent.run(),
            document: name_of(call, &intent.document),
            tier: intent.tier.clone(),
            operation: intent.operation.clone(),
            tool: intent.tool,
            arguments: if may_see_input { intent.arguments.clone() } else { Object::new() },
            created_at: intent.created_at,
            expires_at: intent.expires_at,
            url: format!("{}/console/intents/{}", call.rules.base_url.trim_end_matches('/'), intent.id),
            policies: intent.policies.clone(),
            purpose: intent.purpose.as_ref().filter(|_| may_see_input).map(|purpose| purpose.as_str().to_owned()),
            review: None,
        }
    }

    pub(super) fn for_viewer(call: &mut Call<'_>, intent: &Intent) -> Self {
        let is_for_review =
            call.credential().delegator().is_none() && intent.state_at(call.now) == IntentState::Pending;
        let review = is_for_review.then(|| IntentReview::of(call, intent));
        Self { review, ..Self::for_caller(call, intent) }
    }
}

impl IntentReview {
    fn of(call: &mut Call<'_>, intent: &Intent) -> Self {
        let mut changes = Vec::new();
        for change in &intent.changes {
            let (action, target) = right_to_see(intent, change);
            if let Some(record) = call.may(action, target) {
                call.also.push(record);
                changes.push(change.shown.clone());
            }
        }
        let changes_hidden = changes.len() < intent.changes.len();
        Self {
            title: title_of(call, &intent.document),
            // It would confirm a guess at what is hidden.
            version: intent.version.clone().filter(|_| !changes_hidden),
            changes,
            changes_hidden,
            read: intent.run().map(|run| ReadByRun::of(call, &run)),
        }
    }
}

impl ReadByRun {
    fn of(call: &Call<'_>, run: &RunId) -> Self {
        let run = call.store.index().read().run(run).cloned();
        let mut shown: Vec<_> = run.iter().flat_map(|run| &run.shown).collect();
        shown.sort_by_key(|tier| std::cmp::Reverse((tier.outside_text, tier.first_shown_at)));
        let candidates = shown.iter().take(MAX_TIERS_READ);
        let visible =
            candidates.filter(|read| call.host.can_see(&Target::Tier(read.document.clone(), read.tier.clone())));
        let tiers: Vec<_> = visible
            .map(|read| TierRead {
                document: name_of(call, &read.document),
                title: title_of(call, &read.document),
                tier: read.tier.clone(),
                outside_text: read.outside_text,
                title_only: read.title_only,
            })
            .collect();
        Self { hidden: shown.len() - tiers.len(), outside_text: shown.iter().any(|tier| tier.outside_text), tiers }
    }
}

/// What it takes to be shown one of an intent's changes.
pub(super) fn right_to_see(intent: &Intent, change: &HeldChange) -> (Action, Target) {
    let tier = Target::Tier(intent.document.clone(), change.tier.clone());
    match &change.suggester {
        Some(author) => (Action::SuggestionRead, tier.piece(Piece::Suggestion(author.clone()))),
        None => (Action::Read, tier),
    }
}

fn name_of(call: &Call<'_>, id: &DocId) -> DocId {
    call.store.index().read().documents().get(id).map_or(id, |doc| doc.name()).clone()
}

fn title_of(call: &Call<'_>, id: &DocId) -> Option<String> {
    let title = call.store.index().read().documents().get(id)?.title.as_ref()?.text.clone();
    call.host.can_see(&Target::Doc(id.clone())).then_some(title)
}
