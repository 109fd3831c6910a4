//! Who is connected now, and the agents that may still be at work.

use schemars::JsonSchema;
use serde::Serialize;
use tiergate_policies::{Author, SourceId, Subject, Timestamp, capability::AGENT_LIFETIME};
use tiergate_store::{Change, Revocation};

use crate::{
    error::ApiError,
    handler::{Call, Items, Page, Reply},
    identity::users,
};

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ActiveAgent {
    id: Subject,
    delegator: Subject,
    /// To the minute.
    last_seen_at: Timestamp,
    revoked_at: Option<Timestamp>,
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::of(call.request)?;
    let mut rest = call.host.connections(page.after.unwrap_or(0), page.limit + 1);
    for caller in rest.iter_mut().flat_map(|connection| &mut connection.callers) {
        let tier = |room: &String| room.split('/').take(2).collect::<Vec<_>>().join("/").parse();
        caller.rooms.retain(|room| tier(room).is_ok_and(|tier| call.host.can_see(&tier)));
    }
    Ok(page.reply(rest, |connection| connection.id))
}

/// Closing the socket alone would only make its client connect again.
pub async fn revoke(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let id: u64 = call.request.param("id")?;
    let connection = call.host.connections(id.saturating_sub(1), 1).pop().filter(|connection| connection.id == id);
    let tokens = connection
        .ok_or_else(|| ApiError::missing("that socket has closed"))?
        .callers
        .into_iter()
        .filter_map(|caller| caller.token_id);
    let access = call.store.index().read();
    let mut changes = Vec::new();
    let mut biscuits = Vec::new();
    for token in tokens {
        match token.parse::<SourceId>() {
            Ok(id) => {
                changes.extend(access.sources().get(&id).map(|source| Change::PutSource(source.revoked(call.now))))
            }
            Err(_) => biscuits.extend(token.parse().ok()),
        }
    }
    // A commit has one revocation, and the socket's next token goes with the next call.
    changes
        .extend(biscuits.into_iter().next().map(|token_id| revocation(call, access.version(), Some(token_id), None)));
    if changes.is_empty() {
        Err(ApiError::conflict("that socket is anonymous; remove the grant that lets it in"))
    } else {
        Ok(Reply::done(changes))
    }
}

fn revocation(
    call: &Call<'_>,
    version: u64,
    token_id: Option<tiergate_policies::TokenId>,
    agent: Option<(Subject, Subject)>,
) -> Change {
    let (subject, delegator) = agent.unzip();
    Change::AddRevocation(Revocation {
        id: version + 1,
        token_id,
        subject,
        delegator,
        revoked_by: call.caller(),
        created_at: call.now,
    })
}

pub async fn agents(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let seen = call.store.agents_since(call.permit, call.now.minus(AGENT_LIFETIME)).await?;
    let access = call.store.index().read();
    let active = seen.into_iter().map(|(delegator, id, last_seen_at)| ActiveAgent {
        revoked_at: access.revoked_at(&Author::said_by(id.clone(), Some(&delegator))),
        id,
        delegator,
        last_seen_at,
    });
    Ok(Reply::ok(Items { items: active.collect(), next_cursor: None }))
}

pub async fn revoke_agent(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let agent = (Subject::with_prefix("agent:", call.request.raw_param("agent"))?, users::named(call)?.id);
    Ok(Reply::done(vec![revocation(call, call.store.index().version(), None, Some(agent))]))
}
