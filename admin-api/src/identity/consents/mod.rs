//! `/auth/consents`: what users have allowed their MCP clients.

pub(crate) mod creation;
pub(crate) mod token_grant;

use schemars::JsonSchema;
use serde::Serialize;
use tiergate_policies::{Action, DocId, RunId, SourceId, Subject, Target, TierTag, Timestamp, ToolName};
use tiergate_store::{Access, Change, Consent, Source};

use super::tokens;
use crate::{
    error::ApiError,
    handler::{Call, Items, Page, Reply},
};

/// One MCP client that a user has connected.
#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "Consent")]
pub struct ConsentView {
    id: SourceId,
    /// The user who gave it.
    subject: Subject,
    /// The name under which the client calls.
    agent: Subject,
    /// The run that all of its tokens belong to.
    run: RunId,
    client_id: String,
    /// The client chose it, and nobody has checked it.
    client_name: Option<String>,
    /// Where the user's browser took the authorization code.
    redirect_uri: String,
    /// Null stands for all documents.
    docs: Option<Vec<DocId>>,
    tiers: Vec<TierTag>,
    tools: Vec<ToolName>,
    created_at: Timestamp,
    expires_at: Timestamp,
    last_used_at: Option<Timestamp>,
}

impl ConsentView {
    fn of(source: &Source) -> Option<Self> {
        let Consent { client_id, client_name, redirect_uri, agent, docs, tiers, tools, until, .. } =
            source.consent()?.clone();
        Some(Self {
            id: source.id.clone(),
            subject: source.subject.clone(),
            agent,
            run: RunId::of_consent(&source.id),
            client_id,
            client_name,
            redirect_uri,
            docs,
            tiers,
            tools,
            created_at: source.created_at,
            expires_at: until,
            last_used_at: None,
        })
    }
}

/// Those of `user` that have not ended, in the order of their IDs.
fn live(access: &Access, user: &Subject, now: Timestamp) -> Vec<ConsentView> {
    let sources = access.sources().of(user.as_str()).filter(|source| source.is_live(now) && !access.is_cut_off(source));
    sources.filter_map(|source| ConsentView::of(source)).collect()
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::<SourceId>::of(call.request)?;
    let user = tokens::listed_subject(call)?;
    let all = live(&call.store.index().read(), &user, call.now);
    let rest = all.into_iter().filter(|consent| Some(&consent.id) > page.after.as_ref());
    let (mut items, next_cursor) = page.take(rest, |consent| consent.id.clone());
    let ids: Vec<_> = items.iter().map(|consent| consent.id.clone()).collect();
    let uses = call.store.last_uses(call.permit, &ids).await?;
    items.iter_mut().for_each(|consent| consent.last_used_at = uses.get(consent.id.as_str()).copied());
    Ok(Reply::ok(Items { items, next_cursor }))
}

pub async fn revoke(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let source = call.store.index().read().sources().get(&call.request.param("id")?).cloned();
    let source = source.filter(|source| source.consent().is_some() && source.revoked_at.is_none());
    let source = source.ok_or_else(ApiError::not_found)?;
    if source.subject != call.principal() {
        call.require(Action::RevocationCreateForOther, Target::System).map_err(|_| ApiError::not_found())?;
    }
    Ok(Reply::done(vec![Change::PutSource(source.revoked(call.now))]))
}
