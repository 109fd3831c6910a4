//! `/agents`: the agents that have acted for the caller.

use schemars::JsonSchema;
use serde::Serialize;
use tiergate_audit::Row;
use tiergate_policies::{Author, Reason, Subject, Target, Timestamp};
use tiergate_store::{Change, Revocation, SeenAgent};

use crate::{ApiError, Call, Reply, paging::Page};

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Agent {
    #[serde(flatten)]
    seen: SeenAgent,
    /// Tokens from before this are refused.
    revoked_at: Option<Timestamp>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Deed {
    #[serde(skip)]
    id: u64,
    decision_id: String,
    time: Timestamp,
    calls: u64,
    operation: String,
    action: String,
    /// Null if the caller cannot see it.
    resource: Option<String>,
    decision: String,
    reason: Option<String>,
    op_kinds: Option<String>,
    op_count: Option<u64>,
}

fn in_path(call: &Call<'_>) -> Result<Subject, ApiError> {
    Ok(Subject::with_prefix("agent:", call.request.raw_param("id"))?)
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let (page, user) = (Page::of(call.request)?, call.principal());
    let seen = call.store.agents(call.permit, &user, page.after.as_ref(), page.limit + 1).await?;
    let access = call.store.index().read();
    let agents = seen
        .into_iter()
        .map(|seen| Agent { revoked_at: access.revoked_at(&Author::said_by(seen.id.clone(), Some(&user))), seen });
    Ok(page.reply(agents, |agent| agent.seen.id.clone()))
}

pub async fn activity(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let (page, agent) = (Page::of(call.request)?, in_path(call)?);
    let rows = call
        .store
        .rows_of_agent(call.permit, &agent, &call.principal(), page.after.unwrap_or(0), page.limit + 1)
        .await?;
    Ok(page.reply(rows.into_iter().map(|row| show(call, row)), |deed| deed.id))
}

/// Of a resource that the caller cannot see, it says what a 404 would.
fn show(call: &Call<'_>, Row { id, time, repeats, verdict, edit, .. }: Row) -> Deed {
    let is_visible = verdict.resource.parse::<Target>().is_ok_and(|target| call.host.can_see(&target));
    let is_early = |reason: Reason| reason.is_about_the_token() || reason.is_about_a_limit();
    let tells_nothing = is_visible
        || verdict.decision == "allow"
        || verdict.reason.as_deref().and_then(|reason| reason.parse().ok()).is_some_and(is_early);
    Deed {
        id,
        decision_id: id.to_string(),
        time,
        calls: repeats,
        operation: verdict.operation.clone(),
        action: verdict.action.clone(),
        resource: is_visible.then(|| verdict.resource.clone()),
        decision: verdict.decision.clone(),
        reason: if tells_nothing { verdict.reason.clone() } else { Some(Reason::NotFound.to_string()) },
        op_count: edit.as_ref().map(|edit| edit.op_count),
        op_kinds: edit.map(|edit| edit.op_kinds),
    }
}

/// Other users' agents of the same name go on.
pub async fn revoke(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let (id, subject, delegator) = (call.store.index().version() + 1, Some(in_path(call)?), Some(call.owner()?));
    let revocation =
        Revocation { id, token_id: None, subject, delegator, revoked_by: call.caller(), created_at: call.now };
    Ok(Reply::done(vec![Change::AddRevocation(revocation)]))
}
