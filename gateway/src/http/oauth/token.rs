//! The token endpoint.

use std::{ops::RangeInclusive, sync::Arc, time::Duration};

use axum::{
    extract::{self, State},
    http::StatusCode,
    response::{IntoResponse, Response},
};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;
use tiergate_admin_api::{ApiError, OAUTH_TOKEN, Request, TokenGrant, TokenRequest};
use tiergate_authorizer::{Caller, PresentedToken};
use tiergate_policies::{Action, Channel, Timestamp, capability::Capability};
use tiergate_store::{Consent, Source};

use super::{
    OAuthServer,
    client::ClientCredentials,
    error::{OAuthError, uncached},
    parameters::Parameters,
};
use crate::http::rest;

/// From RFC 7636. A shorter one could be guessed from its challenge.
const VERIFIER_CHARS: RangeInclusive<usize> = 43..=128;

/// A request for tokens. It can also name the `resource`.
#[derive(Deserialize, JsonSchema)]
pub struct TokenForm {
    /// `authorization_code` or `refresh_token`.
    grant_type: String,
    client_id: Option<String>,
    client_secret: Option<String>,
    code: Option<String>,
    code_verifier: Option<String>,
    redirect_uri: Option<String>,
    refresh_token: Option<String>,
    /// With a refresh token: some of the consent's actions, with spaces between.
    scope: Option<String>,
}

impl TokenForm {
    fn grant(&self) -> Result<TokenGrant, OAuthError> {
        let required = |value: &Option<String>, name: &str| {
            value.clone().ok_or_else(|| OAuthError::invalid_request(format!("give the `{name}`")))
        };
        match self.grant_type.as_str() {
            "authorization_code" => {
                let code_verifier = required(&self.code_verifier, "code_verifier")?;
                if !VERIFIER_CHARS.contains(&code_verifier.len()) {
                    return Err(OAuthError::new("invalid_grant", "a `code_verifier` has 43 to 128 characters"));
                }
                let code = required(&self.code, "code")?;
                Ok(TokenGrant::Code { code, code_verifier, redirect_uri: self.redirect_uri.clone() })
            }
            "refresh_token" => required(&self.refresh_token, "refresh_token").map(TokenGrant::RefreshToken),
            _ => Err(OAuthError::new(
                "unsupported_grant_type",
                "`grant_type` must be authorization_code or refresh_token",
            )),
        }
    }

    /// Clients send words of their own, such as `offline_access`. Those name no action, and give or take nothing.
    fn asked_actions(&self, consent: &Consent) -> Result<Option<Vec<Action>>, OAuthError> {
        let scope = self.scope.as_deref().filter(|_| self.grant_type == "refresh_token").unwrap_or_default();
        let asked: Vec<Action> = scope.split(' ').filter_map(|word| word.parse().ok()).collect();
        let allowed = consent.actions();
        match asked.iter().find(|action| !allowed.contains(action)) {
            Some(action) => Err(OAuthError::new("invalid_scope", format!("the user did not allow {action}"))),
            None => Ok(Some(asked).filter(|asked| !asked.is_empty())),
        }
    }
}

pub async fn token(State(server): State<Arc<OAuthServer>>, request: extract::Request) -> Result<Response, OAuthError> {
    let (mut parts, body) = request.into_parts();
    server.require_enabled()?;
    let origin = server.api.settings.proxies.origin(&parts, Channel::Rest)?;
    let given = Parameters::of_form(&mut parts, body).await?;
    let form: TokenForm = given.read()?;
    let grant = form.grant()?;
    let credentials = ClientCredentials { id: form.client_id.clone(), secret: form.client_secret.clone() };
    let client_id = server.authenticate(&parts.headers, credentials)?;
    given.check_resource(server.issuer())?;

    let source = grant.source(&server.api.gate.store.index().read()).cloned();
    let consent = source.as_deref().and_then(Source::consent).filter(|consent| consent.client_id == client_id);
    let actions = consent.map(|consent| form.asked_actions(consent)).transpose()?.flatten();
    let caller = Caller { presented: stand_in(&server, source.as_deref())?, origin };
    let grace = Duration::from_secs(server.settings().refresh_grace_seconds.into());
    let is_timely_refresh = source.is_some_and(|source| grant.is_timely_refresh(&source, grace, Timestamp::now()));
    let lifetime_seconds = server.settings().access_token_seconds;
    let asked = TokenRequest { client_id, grant, actions, lifetime_seconds, is_timely_refresh };
    let request = Request { body: Ok(json!(asked).to_string().into_bytes()), ..Request::default() };
    let issued = rest::pass(&server.api, &OAUTH_TOKEN, caller, request).await.map_err(OAuthError::of_grant)?;
    Ok(([("tiergate-decision-id", issued.id.to_string())], uncached(StatusCode::OK, issued.body)).into_response())
}

/// The user's token for this one call, which never leaves the process. A grant that is not known goes through the gate
/// too, so that it is on record and is counted.
fn stand_in(server: &OAuthServer, consent: Option<&Source>) -> Result<Arc<PresentedToken>, ApiError> {
    let Some(source) = consent else {
        return Ok(PresentedToken::rejected("this gateway knows no such code or refresh token"));
    };
    let capability = Capability::standing_for(&*server.api.gate.authorizer.tokens, &source.root(), &source.caveats())?;
    // Its expiry changes with its secret, and a cached decision must not outlast that.
    Ok(PresentedToken::verified(&hex::encode(source.secret_hash), capability))
}
