//! Turns a call that needs a confirmation into an intent, in place of committing it.

use std::sync::Arc;

use http::StatusCode;
use serde_json::json;
use tiergate_policies::{Action, IntentId, Reason, SubjectKind, Timestamp, ToolName};
use tiergate_store::{AgentToken, Change, Intent, IntentState};

use super::{
    IntentView, Outcome, held_call, pending_for,
    rehearsal::{self, Changes},
};
use crate::{
    error::ApiError,
    handler::{Call, Reply},
    json::Object,
};

/// For each user.
const MAX_PENDING: usize = 100;
const MAX_PENDING_BYTES: usize = 16 << 20;
/// Of one call with its diff.
const MAX_INTENT_BYTES: usize = 2 << 20;
/// Of the ops of one call. It spares working out a diff that nobody could read.
const MAX_OPS_BYTES: usize = 1 << 20;
/// Of one call. Loro's time to compare versions grows with the square of an insert, and the tier is locked meanwhile.
const MAX_INSERTED_CHARS: u64 = 250_000;
/// For each run. A program that streams its text would otherwise ask about every word.
const MAX_PENDING_BATCHES: usize = 10;

/// Returns `reply` if the call needs no confirmation. Otherwise nothing of it is kept.
pub(crate) async fn hold_if_needed(call: &mut Call<'_>, operation: &str, mut reply: Reply) -> Result<Reply, ApiError> {
    let asking = rehearsal::asking_ids(call, call.permit.decision(), &reply.tiers);
    let tool = tool_of(call, operation);
    let tool_asks =
        tool.and_then(|name| call.rules.tools.facts.0.get(&name)).is_some_and(|tool| tool.needs_confirmation);
    if asking.is_empty() && !tool_asks {
        return Ok(reply);
    }
    let user = call.principal();
    if user.kind() != SubjectKind::User {
        let what = tool.map_or_else(|| "this call".to_owned(), |tool| tool.to_string());
        return Err(ApiError::invalid(format!("{what} needs a user's confirmation, and this token is no user's")));
    }

    if rehearsal::bytes_of_ops(&reply.tiers) > MAX_OPS_BYTES {
        return Err(too_large(&format!("its edit is over {} MiB", MAX_OPS_BYTES >> 20)));
    }
    if rehearsal::inserted_chars(&reply.tiers) > MAX_INSERTED_CHARS {
        return Err(too_large(&format!("its edit inserts over {MAX_INSERTED_CHARS} characters")));
    }
    let changes = Changes::staged_in(&mut reply.tiers).await?;
    let ops = rehearsal::ops_of_batch(&reply.tiers).filter(|_| operation == Intent::BATCH);
    rehearsal::discard(call, reply.tiers);
    // A custom tool's work may all be its own program's.
    if changes.is_empty() && tool.is_none() {
        return Err(not_asked("it would change nothing"));
    }
    let policies = rehearsal::policies(call, asking);
    let (document, tier) = call.target.tier().ok_or_else(ApiError::not_found)?;
    let token = call.capability()?;
    let agent = token.claims.is_an_agents().then(|| AgentToken::of(token));
    let token_end = if agent.is_some() { token.claims.expires_at } else { Timestamp::NEVER };
    let intent = Intent {
        id: IntentId::generate(),
        user,
        agent,
        run: token.run(),
        document: document.clone(),
        tier: tier.clone(),
        operation: operation.to_owned(),
        tool,
        arguments: tool.map(|_| tool_arguments(call)).transpose()?.unwrap_or_default(),
        state: IntentState::Pending,
        created_at: call.now,
        expires_at: call.now.plus(call.rules.intent_lifetime).min(token_end),
        purpose: call.permit.decision().purpose().cloned(),
        version: Some(changes.version(&policies)),
        revision: 0,
        policies,
        ops,
        held: Some(held_call::of(call)?),
        changes: changes.to_hold(),
        bytes: 0,
    };

    let intent = match earlier_batch(call, &intent)? {
        Some(earlier) if earlier.ops == intent.ops && earlier.version == intent.version => {
            return Ok(pending(call, &earlier));
        }
        Some(earlier) => {
            Intent { id: earlier.id.clone(), created_at: earlier.created_at, revision: earlier.revision + 1, ..intent }
        }
        None => intent,
    };
    let intent = within_limits(call, intent)?;
    let reply = pending(call, &intent);
    Ok(Reply { changes: vec![Change::PutIntent(Arc::new(intent))], ..reply })
}

/// `POST updates` may be decided under a tool too, but calls none.
fn tool_of(call: &Call<'_>, operation: &str) -> Option<ToolName> {
    match call.access_request.action {
        Action::Tool(name) if operation == Intent::TOOL_CALL => Some(name),
        _ => None,
    }
}

fn tool_arguments(call: &Call<'_>) -> Result<Object, ApiError> {
    let mut arguments: Object = call.request.json()?;
    arguments.remove("tier");
    Ok(arguments)
}

fn pending(call: &Call<'_>, intent: &Intent) -> Reply {
    let outcome = Outcome::Pending { intent: Box::new(IntentView::for_caller(call, intent)) };
    Reply { status: StatusCode::ACCEPTED, ..Reply::ok(outcome) }
}

fn not_asked(cause: &str) -> ApiError {
    let message = format!("this call needs the user's confirmation, and they were not asked, because {cause}");
    ApiError::forbidden(Reason::NeedsConfirmation, message)
}

fn too_large(cause: &str) -> ApiError {
    not_asked(&format!("{cause}; make it in smaller steps")).with_status(StatusCode::PAYLOAD_TOO_LARGE)
}

/// The waiting batch that `new` takes the place of. Two batches with an op ID in common cannot both be imported.
///
/// A client that keeps a refused batch sends it again, with all that it has added since.
fn earlier_batch(call: &Call<'_>, new: &Intent) -> Result<Option<Arc<Intent>>, ApiError> {
    let Some(ops) = &new.ops else { return Ok(None) };
    let access = call.store.index().read();
    let is_same_sender = |old: &Intent| old.user == new.user && old.run == new.run;
    let overlaps = |old: &Intent| {
        old.document == new.document && old.tier == new.tier && old.ops.as_ref().is_some_and(|old| old.overlaps(ops))
    };
    let earlier: Vec<_> = access.intents().values().filter(|old| is_same_sender(old) && overlaps(old)).collect();
    if earlier.iter().any(|old| old.state == IntentState::Declined && old.ops == new.ops && old.version == new.version)
    {
        return Err(not_asked("they have declined this edit already"));
    }
    Ok(earlier.into_iter().find(|old| old.state_at(call.now) == IntentState::Pending).cloned())
}

/// `intent` with its size, unless its user has too much waiting besides.
pub(super) fn within_limits(call: &Call<'_>, intent: Intent) -> Result<Intent, ApiError> {
    let bytes = json!(intent).to_string().len();
    if bytes > MAX_INTENT_BYTES {
        return Err(too_large(&format!("it is over {} MiB with its diff", MAX_INTENT_BYTES >> 20)));
    }
    let user = &intent.user;
    let mut others = pending_for(call, user);
    others.retain(|other| other.id != intent.id);
    let batches = others.iter().filter(|other| other.ops.is_some() && other.run == intent.run).count();
    let cause = if others.len() >= MAX_PENDING {
        format!("{MAX_PENDING} intents are waiting for {user} already")
    } else if others.iter().map(|other| other.bytes).sum::<usize>() + bytes > MAX_PENDING_BYTES {
        format!("{} MiB of changes are waiting for {user} already", MAX_PENDING_BYTES >> 20)
    } else if intent.ops.is_some() && batches >= MAX_PENDING_BATCHES {
        format!("{MAX_PENDING_BATCHES} of this sender's batches are waiting already; send a whole change as one batch")
    } else {
        return Ok(Intent { bytes, ..intent });
    };
    Err(if intent.ops.is_some() { not_asked(&cause) } else { ApiError::conflict(cause) })
}
