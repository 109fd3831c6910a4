//! `/agents`: the agents that have acted for the caller.

pub(crate) mod across_documents;
pub(crate) mod catalogue;
pub(crate) mod intents;
mod run_tool;
pub(crate) mod runs;
pub(crate) mod timeline;
pub(crate) mod tools;
pub(crate) mod undo;

use schemars::JsonSchema;
use serde::Serialize;
use tiergate_audit::Filter;
use tiergate_policies::{Author, Subject, Timestamp};
use tiergate_store::{Change, Direction, Revocation, SeenAgent};

use crate::{
    error::ApiError,
    evidence::audit,
    handler::{Call, Items, Page, Reply},
};

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Agent {
    #[serde(flatten)]
    seen: SeenAgent,
    /// Tokens from before this are refused.
    revoked_at: Option<Timestamp>,
}

fn in_path(call: &Call<'_>) -> Result<Subject, ApiError> {
    Ok(Subject::with_prefix("agent:", call.request.raw_param("id"))?)
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::of(call.request)?;
    let user = call.principal();
    let seen = call.store.agents(call.permit, &user, page.after.as_ref(), page.limit + 1).await?;
    let access = call.store.index().read();
    let agents = seen
        .into_iter()
        .map(|seen| Agent { revoked_at: access.revoked_at(&Author::said_by(seen.id.clone(), Some(&user))), seen });
    Ok(page.reply(agents, |agent| agent.seen.id.clone()))
}

pub async fn activity(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::of(call.request)?;
    let agent = Some(in_path(call)?);
    let filter = Filter { subject: Some(call.principal()), agent, needs_token: true, ..Filter::default() };
    let found = call.store.audit_log(call.permit).await?.find(&filter, Direction::Asc, page.after, page.limit).await?;
    let items: Vec<_> = found.rows.into_iter().map(|row| audit::masked(call, row.into())).collect();
    Ok(Reply::ok(Items { items, next_cursor: found.next.map(|id| id.to_string()) }))
}

/// Other users' agents of the same name go on.
pub async fn revoke(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let id = call.store.index().version() + 1;
    let subject = Some(in_path(call)?);
    let delegator = Some(call.owner()?);
    let revocation =
        Revocation { id, token_id: None, subject, delegator, revoked_by: call.caller(), created_at: call.now };
    Ok(Reply::done(vec![Change::AddRevocation(revocation)]))
}
