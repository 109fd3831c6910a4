//! A user allows an MCP client some tools on some documents, and gets the authorization code for it.

use std::{num::NonZeroU32, sync::Arc};

use serde::{Deserialize, Serialize};
use serde_json::json;
use tiergate_policies::{
    Arguments, DocId, Secret, SourceId, SourceKind, Subject, TierTag, TokenArguments, TokenKind, ToolName,
    capability::RateClass,
};
use tiergate_store::{Change, Consent, Source, Terms};

use super::token_grant::{hash, sign_access_token};
use crate::{
    error::ApiError,
    handler::{Call, IncomingCall, Reply, end},
    identity::lineage::lasting_end,
};

const MAX_PER_USER: usize = 100;
/// From the random end of a consent's ID. That is 50 bits, and keeps the ID of the agent's fork short.
const AGENT_SUFFIX_CHARS: usize = 10;

/// What a user has chosen on the consent page, and the checked request of the client that it is for.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewConsent {
    pub client_id: String,
    pub client_name: Option<String>,
    pub redirect_uri: String,
    pub code_challenge: String,
    /// How long the client has to redeem the code.
    pub code_seconds: NonZeroU32,
    /// `None` stands for all documents.
    pub docs: Option<Vec<DocId>>,
    pub tiers: Vec<TierTag>,
    pub tools: Vec<ToolName>,
    /// How long the consent lasts, unless the user's credential ends sooner.
    pub seconds: NonZeroU32,
}

impl NewConsent {
    /// Each access token names them all, and has to fit the 8 KiB that proxies allow a header.
    pub const MAX_DOCUMENTS: usize = 50;

    fn check(&self, call: &Call<'_>) -> Result<(), ApiError> {
        let unknown_tool = self.tools.iter().find(|name| !call.rules.tools.facts.0.contains_key(name));
        let fault = match (self.docs.as_ref().map(Vec::len), unknown_tool) {
            (Some(0), _) => "choose at least one document, or all of them".to_owned(),
            (Some(count), _) if count > Self::MAX_DOCUMENTS => {
                format!("choose at most {} documents, or all of them", Self::MAX_DOCUMENTS)
            }
            _ if self.tiers.is_empty() => "choose at least one tier".to_owned(),
            _ if self.tools.is_empty() => "choose at least one tool".to_owned(),
            (_, Some(name)) => format!("this gateway has no tool {name}"),
            _ => return Ok(()),
        };
        Err(ApiError::invalid(fault))
    }
}

pub fn arguments(call: &IncomingCall<'_>) -> Result<Arguments, ApiError> {
    let NewConsent { seconds, .. } = call.request.json()?;
    let expires_at = lasting_end(call.capability()?, call.source(), Some(end(call.now, seconds)));
    Ok(TokenArguments { kind: TokenKind::Consent, rate_class: RateClass::Agent, expires_at }.into())
}

/// A consent lasts as an API token for oneself does, and so has the same rules.
pub async fn create(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let asked: NewConsent = call.request.json()?;
    let user = call.owner().map_err(|_| ApiError::invalid("only a user can connect a client"))?;
    let ancestors = call.ancestors_of_lasting("a consent")?;
    call.require_underived_token("a consent takes a session, not an API token or a Biscuit from either")?;
    asked.check(call)?;
    if super::live(&call.store.index().read(), &user, call.now).len() >= MAX_PER_USER {
        return Err(ApiError::conflict(format!("you have {MAX_PER_USER} connected clients; disconnect one first")));
    }

    let until = call.argument(|given| &given.token)?.expires_at.unwrap_or(call.now);
    let id = SourceId::generate(SourceKind::Consent);
    let code = format!("{id}.{}", Secret::generate(SourceKind::Consent)?.expose());
    let consent = Consent {
        client_id: asked.client_id,
        client_name: asked.client_name,
        redirect_uri: asked.redirect_uri,
        agent: agent_name(&id)?,
        docs: asked.docs,
        tiers: asked.tiers,
        tools: asked.tools,
        until,
        code_hash: hash(&code),
        code_challenge: asked.code_challenge,
        tokens: Vec::new(),
        last_refresh: None,
    };
    let source = Source {
        id,
        subject: user,
        // Nobody has this secret. The code has been in a browser's address, so the refresh token shares nothing with it.
        secret_hash: Secret::generate(SourceKind::Consent)?.hash(),
        refresh_hash: None,
        terms: Terms::Consent(Box::new(consent.clone())),
        login: call.session().login,
        ancestors,
        access_version: call.store.index().version(),
        created_at: call.now,
        expires_at: Some(end(call.now, asked.code_seconds).min(until)),
        revoked_at: None,
    };
    // A choice too large for a token is refused now, while the user can change it.
    sign_access_token(call, &source, &consent, consent.actions(), until)?;
    Ok(Reply::created(json!({ "code": code }), vec![Change::PutSource(Arc::new(source))]))
}

/// It has nothing of the client's own name, which could be another agent's or a person's, and would be in the log for good.
fn agent_name(id: &SourceId) -> Result<Subject, ApiError> {
    let id = id.as_str();
    let suffix = id.get(id.len().saturating_sub(AGENT_SUFFIX_CHARS)..).unwrap_or(id);
    Ok(format!("agent:mcp-{}", suffix.to_ascii_lowercase()).parse()?)
}
