//! Carries out an intent that its user has confirmed.

use std::{collections::BTreeSet, sync::Arc};

use http::StatusCode;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;
use tiergate_policies::{Action, Credential, Reason, Target};
use tiergate_store::{AgentToken, Change, Intent, IntentState, Record};

use super::{
    Outcome, held_call, hold,
    rehearsal::{self, Changes},
    view, waiting,
};
use crate::{
    error::ApiError,
    handler::{Call, ConfirmedCall, Handler, Reply},
    json::Object,
};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Confirmation {
    /// If given, they must be the intent's.
    arguments: Option<Object>,
    /// The `version` of the intent as it was reviewed. It is required once the intent has changed.
    version: Option<String>,
}

/// The call runs as the agent, whose token and rights are decided again now. `handler_of` finds an operation's handler.
pub(crate) async fn confirm(call: &mut Call<'_>, handler_of: fn(&str) -> Option<Handler>) -> Result<Reply, ApiError> {
    let intent = waiting(call)?;
    let given: Confirmation = call.request.json()?;
    check_reviewed(call, &intent, &given)?;
    let handler = handler_of(&intent.operation).ok_or_else(held_call::unreadable)?;
    let (own, mut reply) = match run_again(call, &intent, handler).await {
        Err(error) if matches!(error.reason, Reason::InvalidUpdate | Reason::PeerReused) => return Err(overtaken()),
        outcome => outcome?,
    };
    if intent.ops.is_some() && rehearsal::ops_of_batch(&reply.tiers) != intent.ops {
        return Err(overtaken());
    }

    let newly_asking = rehearsal::asking_ids(call, &own.decision, &reply.tiers);
    let changes = Changes::staged_in(&mut reply.tiers).await?;
    // A program from before intents had a diff confirms a tool's arguments, whatever they do by now.
    let confirms_arguments = given.version.is_none() && intent.policies.is_empty();
    let is_as_shown = confirms_arguments || intent.version == Some(changes.version(&intent.policies));
    if !is_as_shown || !newly_asking.is_empty() {
        rehearsal::discard(call, reply.tiers);
        call.also.push(Record { failure: Some(Reason::Conflict), ..own });
        return ask_again(call, &intent, &changes, newly_asking);
    }

    // The edits are the agent's, so they are stored under its decision, and not under the user's.
    let mut is_on_record = false;
    for tier in reply.tiers.iter_mut().filter(|tier| tier.staged().iter().any(|(_, under)| under.is_none())) {
        tier.record_under(&own, reply.note.take());
        is_on_record = true;
    }
    call.also.extend((!is_on_record).then_some(own));
    reply.changes.push(Change::PutIntent(Arc::new(intent.answered(IntentState::Confirmed))));
    // A tool's own answer has this form already.
    if intent.tool.is_none() {
        reply.body = Some(json!(Outcome::Done { result: reply.body.take().unwrap_or_else(|| json!({})) }));
    }
    Ok(Reply { status: StatusCode::OK, ..reply })
}

/// For a batch that could be imported when it was held, and now cannot be as a whole.
fn overtaken() -> ApiError {
    ApiError::conflict("the sender has since sent other ops under this batch's IDs; decline it")
}

/// Fails unless the user can have seen all of what they confirm.
fn check_reviewed(call: &mut Call<'_>, intent: &Intent, given: &Confirmation) -> Result<(), ApiError> {
    let Confirmation { arguments, version } = given;
    if arguments.as_ref().is_some_and(|given| *given != intent.arguments) {
        return Err(ApiError::conflict("those are not the intent's arguments"));
    }
    match version {
        Some(_) if *version != intent.version => {
            return Err(ApiError::conflict("the intent has changed since that version; review it again"));
        }
        None if intent.revision > 0 => {
            return Err(ApiError::conflict(
                "the intent has changed since it was made; review it, and give its `version`",
            ));
        }
        _ => {}
    }
    // An intent from before changes were kept names a second tier only in its arguments.
    let to_tier = intent.arguments.get("toTier").and_then(|tier| tier.as_str()?.parse().ok());
    let to_tier = to_tier
        .filter(|_| intent.held.is_none())
        .map(|tier| (Action::Read, Target::Tier(intent.document.clone(), tier)));
    let needed = intent.changes.iter().map(|change| view::right_to_see(intent, change)).chain(to_tier);
    // The gate has decided that the user may read the intent's own tier.
    let own_tier = intent.target().whole();
    needed.filter(|(_, target)| *target != own_tier).try_for_each(|(action, target)| call.require(action, target))
}

/// Returns the decision that takes the place of the gate's, and the handler's reply. From then on `call` is the agent's.
async fn run_again(call: &mut Call<'_>, intent: &Intent, handler: Handler) -> Result<(Record, Reply), ApiError> {
    let held = held_call::in_intent(intent, call.host.origin())?;
    let (request, access_request) = held_call::restore(&held)?;
    let policies = intent.policies.iter().map(|policy| policy.id.clone()).collect();
    call.acting = intent.agent.as_ref().map(AgentToken::restore).transpose()?.map(Arc::new).map(Credential::Token);
    call.confirmed = Some(Arc::new(ConfirmedCall {
        confirmation: tiergate_policies::Confirmation { intent: intent.id.clone(), policies },
        origin: held.origin,
        purpose: intent.purpose.clone(),
        headers: held.headers,
    }));
    let own = call.demand(&access_request)?;
    let permit = own.decision.permit().ok_or_else(ApiError::not_found)?;
    let mut again = Call {
        permit: &permit,
        target: &access_request.target,
        request: &request,
        access_request: &access_request,
        token: None,
        also: std::mem::take(&mut call.also),
        acting: call.acting.clone(),
        confirmed: call.confirmed.clone(),
        edited: call.edited.clone(),
        ..*call
    };
    let reply = handler(&mut again).await;
    call.also = again.also;
    Ok((own, reply?))
}

/// The intent goes on waiting, with what the call would do now.
fn ask_again(
    call: &Call<'_>,
    intent: &Intent,
    changes: &Changes,
    newly_asking: BTreeSet<String>,
) -> Result<Reply, ApiError> {
    let cause = if newly_asking.is_empty() {
        "the document has changed, so the call would no longer do what was shown"
    } else {
        "a further policy asks about this call now"
    };
    let mut policies = intent.policies.clone();
    policies.extend(rehearsal::policies(call, newly_asking));
    let revised = Intent {
        version: Some(changes.version(&policies)),
        revision: intent.revision + 1,
        policies,
        changes: changes.to_hold(),
        ..intent.clone()
    };
    let revised = Change::PutIntent(Arc::new(hold::within_limits(call, revised)?));
    let failure = Some(ApiError::conflict(format!("{cause}; nothing was done, so review the intent again")));
    Ok(Reply { failure, ..Reply::done(vec![revised]) })
}
