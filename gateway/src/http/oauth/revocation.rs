//! A client gives up its consent, RFC 7009.

use std::sync::Arc;

use axum::extract::{Request, State};
use schemars::JsonSchema;
use serde::Deserialize;
use tiergate_admin_api::{ApiError, TokenGrant};
use tiergate_authorizer::local;
use tiergate_policies::{Action, Timestamp};
use tiergate_store::{Access, Change, Source};

use super::{OAuthServer, client::ClientCredentials, error::OAuthError, parameters::Parameters};
use crate::limits::Budget;

/// A request to end the consent that a token is from.
#[derive(Deserialize, JsonSchema)]
pub struct RevocationForm {
    /// An access token or a refresh token.
    token: String,
    client_id: Option<String>,
    client_secret: Option<String>,
}

/// No policy decides this, so a client can also leave while its user is suspended. A token that is not known has
/// nothing left to end, and gets 200 too.
pub async fn revoke(State(server): State<Arc<OAuthServer>>, request: Request) -> Result<(), OAuthError> {
    let (mut parts, body) = request.into_parts();
    server.require_enabled()?;
    server.charge(&parts, Budget::Request, "requests")?;
    let RevocationForm { token, client_id, client_secret } = Parameters::of_form(&mut parts, body).await?.read()?;
    let client_id = server.authenticate(&parts.headers, ClientCredentials { id: client_id, secret: client_secret })?;
    let Some(source) = consent_behind(&server, token) else { return Ok(()) };
    if source.consent().is_none_or(|consent| consent.client_id != client_id) {
        return Err(OAuthError::new("invalid_grant", "the token was given to another client"));
    }
    let end = |access: &Access| {
        let unrevoked = access.sources().get(&source.id).filter(|source| source.revoked_at.is_none());
        Vec::from_iter(unrevoked.map(|source| Change::PutSource(source.revoked(Timestamp::now()))))
    };
    let stored = local::change(&server.api.gate.store, "oauth-revoke", Action::RevocationCreate, end).await;
    Ok(stored.map_err(|error| ApiError::unavailable(error.to_string()))?)
}

fn consent_behind(server: &OAuthServer, token: String) -> Option<Arc<Source>> {
    let access_token = server.api.gate.authorizer.tokens.verify(&token).ok();
    let access = server.api.gate.store.index().read();
    match access_token {
        Some(capability) => access.sources().get(capability.consent_id()?).cloned(),
        None => TokenGrant::RefreshToken(token).source(&access).cloned(),
    }
}
