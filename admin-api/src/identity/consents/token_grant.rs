//! An MCP client trades its authorization code, or its refresh token, for an agent's token and a new refresh token.

use std::{num::NonZeroU32, sync::Arc, time::Duration};

use base64::{Engine as _, engine::general_purpose::URL_SAFE_NO_PAD};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use tiergate_policies::{
    Action, Arguments, Reason, Secret, SourceKind, Timestamp, TokenArguments, TokenKind,
    capability::{CaveatSet, RateClass, Token},
};
use tiergate_store::{Access, AccessTokenRecord, Change, Consent, Source, Terms};

use crate::{
    error::ApiError,
    handler::{Call, IncomingCall, Reply, end},
};

/// A consent forgets no token that still works, so that revoking any of those ends it.
const MAX_REMEMBERED_TOKENS: usize = 100;

/// What a client presents at the token endpoint. It has no `Debug`, to keep it out of logs.
#[derive(Serialize, Deserialize)]
pub enum TokenGrant {
    Code { code: String, code_verifier: String, redirect_uri: Option<String> },
    RefreshToken(String),
}

/// A request for tokens, by a client that has been authenticated.
#[derive(Serialize, Deserialize)]
pub struct TokenRequest {
    pub client_id: String,
    pub grant: TokenGrant,
    /// Narrows this one access token.
    pub actions: Option<Vec<Action>>,
    pub lifetime_seconds: NonZeroU32,
    /// What [`TokenGrant::is_timely_refresh`] said when the request arrived.
    pub is_timely_refresh: bool,
}

/// The answer of the token endpoint, as RFC 6749 has it.
#[derive(Serialize, JsonSchema)]
pub struct OAuthTokens {
    /// An agent's Biscuit.
    access_token: String,
    token_type: &'static str,
    /// In seconds.
    expires_in: u64,
    /// Good for one use.
    refresh_token: String,
    /// The actions that the access token may take, with spaces between.
    scope: String,
}

impl TokenGrant {
    /// The consent that it is from, whether or not it has been used.
    pub fn source<'a>(&self, access: &'a Access) -> Option<&'a Arc<Source>> {
        match self {
            Self::Code { code, .. } => {
                let source = access.sources().get(&code.split_once('.')?.0.parse().ok()?)?;
                (source.consent()?.code_hash == hash(code)).then_some(source)
            }
            Self::RefreshToken(token) => {
                let source = access.sources().by_secret(&Secret::parse(token)?.stem_hash())?;
                source.consent().map(|_| source)
            }
        }
    }

    /// Whether it is the current refresh token, or the one before and within `grace` of its use.
    ///
    /// A client whose parallel calls all get a 401 may refresh once for each. That is no sign of theft.
    pub fn is_timely_refresh(&self, source: &Source, grace: Duration, now: Timestamp) -> bool {
        let Self::RefreshToken(token) = self else { return false };
        let last = source.consent().and_then(|consent| consent.last_refresh.as_ref());
        source.refresh_hash == Secret::parse(token).map(|secret| secret.hash())
            || last.is_some_and(|(used, at)| *used == hash(token) && !grace.is_zero() && now < at.plus(grace))
    }

    /// Whoever only saw a code in an address cannot use it, and cannot end its consent by trying.
    fn check_proof(&self, consent: &Consent) -> Result<(), ApiError> {
        let Self::Code { code_verifier, redirect_uri, .. } = self else { return Ok(()) };
        if hash(code_verifier) != consent.code_challenge {
            return Err(refused("`code_verifier` does not match the `code_challenge` of the authorization request"));
        }
        if redirect_uri.as_ref().is_some_and(|given| *given != consent.redirect_uri) {
            return Err(refused("`redirect_uri` is not that of the authorization request"));
        }
        Ok(())
    }

    /// `None` if it has been used before.
    fn next_refresh_token(&self, source: &Source, consent: &Consent) -> Result<Option<Secret>, ApiError> {
        let stem = match self {
            Self::Code { .. } if consent.is_redeemed() => None,
            Self::Code { .. } => Some(Secret::generate(SourceKind::Consent)?),
            Self::RefreshToken(token) => Secret::parse(token).filter(|given| source.refresh_hash == Some(given.hash())),
        };
        Ok(stem.map(|stem| stem.rotated()).transpose()?)
    }
}

/// As PKCE's method `S256` has it.
pub(super) fn hash(text: &str) -> String {
    URL_SAFE_NO_PAD.encode(Sha256::digest(text))
}

fn refused(message: &str) -> ApiError {
    ApiError::unauthorized(Reason::TokenInvalid, message)
}

pub fn arguments(call: &IncomingCall<'_>) -> Result<Arguments, ApiError> {
    let TokenRequest { lifetime_seconds, .. } = call.request.json()?;
    let consent = call.source().and_then(Source::consent).ok_or_else(ApiError::not_found)?;
    let expires_at = Some(end(call.now, lifetime_seconds).min(consent.until));
    Ok(TokenArguments { kind: TokenKind::Biscuit, rate_class: RateClass::Agent, expires_at }.into())
}

/// The call is the user's, under the consent that the grant is from.
pub async fn issue(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let TokenRequest { client_id, grant, actions: asked, is_timely_refresh, .. } = call.request.json()?;
    let source = call.source().ok_or_else(ApiError::not_found)?;
    let mut consent = source.consent().cloned().ok_or_else(ApiError::not_found)?;
    if client_id != consent.client_id {
        return Err(refused("it was given to another client"));
    }
    grant.check_proof(&consent)?;
    if call.store.index().read().is_cut_off(&source) {
        return Err(ApiError::unauthorized(Reason::SubjectRevoked, "the client's agent has been revoked"));
    }
    let Some(refresh_token) = grant.next_refresh_token(&source, &consent)? else {
        if is_timely_refresh {
            return Err(ApiError::conflict(
                "another request has just used this refresh token; use the one that it got",
            ));
        }
        // What comes twice is in two hands, and nothing tells which is the thief's.
        let message = "it was used before, so the consent has been ended; connect again";
        let failure = Some(ApiError::unauthorized(Reason::RefreshReused, message));
        return Ok(Reply { failure, ..Reply::done(vec![Change::PutSource(source.revoked(call.now))]) });
    };
    make_room(&mut consent.tokens, call.now)?;

    let mut actions = consent.actions();
    actions.retain(|action| asked.as_ref().is_none_or(|asked| asked.contains(action)));
    let scope = actions.iter().map(Action::as_str).collect::<Vec<_>>().join(" ");
    let expires_at = call.argument(|given| &given.token)?.expires_at.unwrap_or(call.now);
    let token = sign_access_token(call, &source, &consent, actions, expires_at)?;
    consent.tokens.push(AccessTokenRecord::new(&token.id, expires_at));
    if let TokenGrant::RefreshToken(used) = &grant {
        consent.last_refresh = Some((hash(used), call.now));
    }
    let renewed = Source {
        secret_hash: refresh_token.stem_hash(),
        refresh_hash: Some(refresh_token.hash()),
        expires_at: Some(consent.until),
        terms: Terms::Consent(Box::new(consent)),
        ..Arc::unwrap_or_clone(source)
    };
    let answer = OAuthTokens {
        access_token: token.text,
        token_type: "Bearer",
        expires_in: expires_at.seconds().saturating_sub(call.now.seconds()),
        refresh_token: refresh_token.expose().to_owned(),
        scope,
    };
    Ok(Reply { changes: vec![Change::PutSource(Arc::new(renewed))], ..Reply::ok(answer) })
}

fn make_room(tokens: &mut Vec<AccessTokenRecord>, now: Timestamp) -> Result<(), ApiError> {
    let Some(oldest) = tokens.first().filter(|_| tokens.len() >= MAX_REMEMBERED_TOKENS) else { return Ok(()) };
    if now < oldest.expires_at {
        let message = format!("the client has {MAX_REMEMBERED_TOKENS} access tokens that have not expired");
        let wait = Duration::from_millis(oldest.expires_at.millis().abs_diff(now.millis()));
        return Err(ApiError::rate_limited(Reason::RateLimit, message, wait));
    }
    tokens.remove(0);
    Ok(())
}

/// The user's token dates from the consent, so whatever has revoked the user or the agent since then ends it. Only its
/// attenuated form leaves the process.
pub(super) fn sign_access_token(
    call: &Call<'_>,
    source: &Source,
    consent: &Consent,
    actions: Vec<Action>,
    expires_at: Timestamp,
) -> Result<Token, ApiError> {
    let expiry = CaveatSet { expires_at: Some(expires_at), ..CaveatSet::default() };
    let of_user = call.tokens.issue(&source.root(), &expiry)?;
    let delegation = CaveatSet {
        agent: Some(consent.agent.clone()),
        docs: consent.docs.clone(),
        tiers: Some(consent.tiers.clone()),
        actions: Some(actions),
        ..expiry
    };
    Ok(call.tokens.attenuate(&of_user.text, &delegation)?)
}
