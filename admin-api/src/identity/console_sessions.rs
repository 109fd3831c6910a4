//! Sessions of the console, and the one-time links that start one without an identity provider.

use std::{sync::Arc, time::Duration};

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::json;
use tiergate_policies::{Arguments, Timestamp, TokenArguments, TokenKind, capability::RateClass};
use tiergate_store::{Change, Terms};

use super::{lineage::credential_end, sessions};
use crate::{
    error::ApiError,
    handler::{Call, IncomingCall, Reply},
};

const LINK_LIFETIME: Duration = Duration::from_secs(15 * 60);
const SESSION_LIFETIME: Duration = Duration::from_secs(8 * 3600);

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ConsoleLink {
    url: String,
    expires_at: Timestamp,
}

/// Policies see the latest end of the session that the link can start.
pub fn arguments(call: &IncomingCall<'_>) -> Result<Arguments, ApiError> {
    let usual_end = call.now.plus(LINK_LIFETIME + SESSION_LIFETIME);
    let latest_end = credential_end(call.capability()?, call.source()).unwrap_or(Timestamp::NEVER);
    let expires_at = Some(usual_end.min(latest_end).whole_second());
    Ok(TokenArguments { kind: TokenKind::ConsoleLink, rate_class: RateClass::Standard, expires_at }.into())
}

/// Whoever opens it has all that the caller has, so the rules are those of an API token for oneself.
pub async fn create_link(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    call.owner().map_err(|_| ApiError::invalid("only a user can sign in to the console"))?;
    let ancestors = call.ancestors_of_new("a link to the console")?;
    call.require_underived_token(
        "a link to the console takes a session token or an issued Biscuit, not an API token or a Biscuit from one",
    )?;
    let until = call.argument(|given| &given.token)?.expires_at;
    let expires_at = call.now.plus(LINK_LIFETIME).min(until.unwrap_or(Timestamp::NEVER)).whole_second();
    let (link, secret) = sessions::start(call, Terms::ConsoleLink { until }, ancestors, expires_at)?;
    let url = format!("{}/console/sign-in?code={}", call.rules.base_url, secret.expose());
    Ok(Reply::created(ConsoleLink { url, expires_at }, vec![Change::PutSource(Arc::new(link))]))
}

/// A link is used up in the commit that starts its session, so the session takes over its ancestors.
pub async fn create(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let link = call.source();
    let until = match link.as_ref().map(|source| &source.terms) {
        Some(Terms::ConsoleLink { until }) => *until,
        Some(_) => return Err(ApiError::invalid("this is not a link to the console")),
        None => None,
    };
    let expires_at = call.now.plus(SESSION_LIFETIME).min(until.unwrap_or(Timestamp::NEVER)).whole_second();
    let ancestors = link.as_ref().map(|link| link.ancestors.clone()).unwrap_or_default();
    let (session, secret) = sessions::start(call, Terms::Console, ancestors, expires_at)?;
    let sources = link.map(|link| link.revoked(call.now)).into_iter().chain([Arc::new(session)]);
    Ok(Reply { changes: sources.map(Change::PutSource).collect(), ..Reply::ok(json!({ "secret": secret.expose() })) })
}
