//! `/intents`: calls of destructive tools, which wait for their user.

use std::sync::Arc;

use http::StatusCode;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tiergate_policies::{
    AccessRequest, Action, Credential, DocId, IntentId, Subject, SubjectKind, Target, TierTag, Timestamp, ToolName,
    capability::Requirement,
};
use tiergate_store::{Access, AgentToken, Change, Intent, IntentState};

use super::{tools, tools::Outcome};
use crate::{
    error::ApiError,
    handler::{Call, Items, Page, Reply, Request},
    json::Object,
};

const MAX_PENDING: usize = 100;

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "Intent")]
pub struct IntentView {
    id: IntentId,
    state: IntentState,
    user: Subject,
    agent: Option<Subject>,
    document: DocId,
    tier: TierTag,
    tool: ToolName,
    arguments: Object,
    created_at: Timestamp,
    expires_at: Timestamp,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Confirmation {
    /// If given, they must be the intent's.
    arguments: Option<Object>,
}

fn show(call: &Call<'_>, intent: &Intent) -> IntentView {
    let Intent { id, user, agent, document, tier, tool, arguments, created_at, expires_at, .. } = intent.clone();
    let document = call.store.index().read().documents().get(&document).map_or(document, |doc| doc.name().clone());
    let state = intent.state_at(call.now);
    let agent = agent.map(|token| token.subject);
    IntentView { id, state, user, agent, document, tier, tool, arguments, created_at, expires_at }
}

fn named(request: &Request, access: &Access) -> Result<Arc<Intent>, ApiError> {
    access.intents().get(&request.param("id")?).cloned().ok_or_else(ApiError::not_found)
}

pub fn in_path(request: &Request, access: &Access) -> Result<Target, ApiError> {
    Ok(named(request, access)?.target())
}

fn pending_for(call: &Call<'_>, user: &Subject) -> Vec<Arc<Intent>> {
    let is_pending = |intent: &&Arc<Intent>| intent.user == *user && intent.state_at(call.now) == IntentState::Pending;
    call.store.index().read().intents().values().filter(is_pending).cloned().collect()
}

pub(crate) fn hold(call: &Call<'_>, tool: ToolName, arguments: Object) -> Result<Reply, ApiError> {
    let user = call.principal();
    let (document, tier) = call.target.tier().ok_or_else(ApiError::not_found)?;
    if user.kind() != SubjectKind::User {
        return Err(ApiError::invalid(format!("{tool} needs a user's confirmation, and this token is no user's")));
    } else if pending_for(call, &user).len() >= MAX_PENDING {
        return Err(ApiError::conflict(format!("{MAX_PENDING} intents are waiting for {user} already")));
    }
    let token = call.capability()?;
    let agent = token.claims.is_an_agents().then(|| AgentToken::of(token));
    let expires_at = call.now.plus(call.rules.intent_lifetime).min(if agent.is_some() {
        token.claims.expires_at
    } else {
        Timestamp::NEVER
    });
    let id = IntentId::generate();
    let document = document.clone();
    let tier = tier.clone();
    let state = IntentState::Pending;
    let intent = Intent { id, user, agent, document, tier, tool, arguments, state, created_at: call.now, expires_at };
    let shown = Reply::ok(Outcome::Pending { intent: Box::new(show(call, &intent)) });
    Ok(Reply { status: StatusCode::ACCEPTED, changes: vec![Change::PutIntent(Arc::new(intent))], ..shown })
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::<IntentId>::of(call.request)?;
    let rest = pending_for(call, &call.principal()).into_iter().filter(|intent| Some(&intent.id) > page.after.as_ref());
    let visible = rest.filter_map(|intent| Some((call.may(Action::IntentGet, intent.target())?, intent)));
    let (shown, next_cursor) = page.take(visible, |(_, intent)| intent.id.clone());
    let items = shown.iter().map(|(_, intent)| show(call, intent)).collect();
    call.also.extend(shown.into_iter().map(|(record, _)| record));
    Ok(Reply::ok(Items { items, next_cursor }))
}

pub async fn get(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let intent = named(call.request, &call.store.index().read())?;
    // An agent sees only its own intents, and not all those of its user.
    if call.credential().delegator().is_some() {
        let owner = intent.agent.as_ref().map(|agent| agent.subject.clone());
        call.require_that(Requirement::Owner { owner }, ApiError::not_found())?;
    }
    Ok(Reply::ok(show(call, &intent)))
}

/// The intent, and the change that ends its wait.
fn answer(call: &Call<'_>, state: IntentState) -> Result<(Arc<Intent>, Change), ApiError> {
    let intent = named(call.request, &call.store.index().read())?;
    match intent.state_at(call.now) {
        IntentState::Pending => {
            Ok((Arc::clone(&intent), Change::PutIntent(Arc::new(Intent { state, ..Intent::clone(&intent) }))))
        }
        IntentState::Expired => Err(ApiError::conflict(format!("the intent expired at {}", intent.expires_at))),
        IntentState::Confirmed => Err(ApiError::conflict("the intent was confirmed already")),
        IntentState::Declined => Err(ApiError::conflict("the intent was declined")),
    }
}

/// The tool runs as the agent, whose token and rights are decided again now.
pub async fn confirm(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let (intent, confirmed) = answer(call, IntentState::Confirmed)?;
    if call.request.json::<Confirmation>()?.arguments.is_some_and(|given| given != intent.arguments) {
        return Err(ApiError::conflict("those are not the intent's arguments"));
    }
    if let Some(tier) = intent.arguments.get("toTier").and_then(|tier| tier.as_str()?.parse().ok()) {
        call.require(Action::Read, Target::Tier(intent.document.clone(), tier))?;
    }
    call.acting = intent.agent.as_ref().map(AgentToken::restore).transpose()?.map(Arc::new).map(Credential::Token);
    let record = call.demand(&AccessRequest::new(Action::Tool(intent.tool), call.target.whole()))?;
    Ok(Reply { changes: vec![confirmed], ..tools::run(call, intent.tool, &intent.arguments, Some(record)).await? })
}

pub async fn decline(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    answer(call, IntentState::Declined).map(|(_, declined)| Reply::done(vec![declined]))
}
