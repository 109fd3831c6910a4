//! The authorization endpoint. It checks a client's request, and hands it to the console's consent page.

use std::sync::Arc;

use axum::{
    extract::{Request, State},
    http::header,
    response::{IntoResponse, Redirect, Response},
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tiergate_admin_api::ApiError;
use tiergate_console::{AuthorizationRequest, CONSENT_PATH, Callback, refused_authorization};

use super::{OAuthServer, client::Client, client_documents, error::OAuthError, parameters::Parameters, redirect_uri};
use crate::limits::Budget;

/// A cookie holds the request while the user signs in.
const MAX_QUERY_BYTES: usize = 3500;
/// The length of a SHA-256 in base64url.
const CHALLENGE_CHARS: usize = 43;

/// An authorization request. It can also name the `resource`.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct AuthorizeQuery {
    /// It must be `code`.
    response_type: String,
    client_id: String,
    /// It can be left out if the client has only one.
    redirect_uri: Option<String>,
    code_challenge: String,
    /// It must be `S256`.
    code_challenge_method: String,
    state: Option<String>,
}

/// The part of a request that says where its answer goes.
#[derive(Deserialize)]
struct Sender {
    client_id: String,
    redirect_uri: Option<String>,
    state: Option<String>,
}

/// A client, and an address that is its own.
struct VerifiedSender {
    client: Client,
    /// The host of its metadata document, if it has one.
    document_host: Option<String>,
    redirect_uri: String,
    callback: Callback,
}

pub async fn authorize(State(server): State<Arc<OAuthServer>>, request: Request) -> Response {
    let (parts, _) = request.into_parts();
    if let Err(error) = server.require_enabled().and_then(|()| server.charge(&parts, Budget::Request, "requests")) {
        return refused_authorization(&error, None);
    }
    let given = Parameters::parse(parts.uri.query().unwrap_or_default().as_bytes());
    let sender = match server.verify_sender(&given).await {
        Ok(sender) => sender,
        Err(error) => return refused_authorization(&error.into(), None),
    };
    match server.check_request(&given, &sender) {
        Ok(AuthorizationRequest { query, .. }) => redirect(&format!("{CONSENT_PATH}?{query}")),
        Err(error) => refuse(&sender, error),
    }
}

/// Anyone can register an address on the web. To send a browser there unasked would make the gateway an open
/// redirector, so the user gets a link instead.
fn refuse(sender: &VerifiedSender, error: OAuthError) -> Response {
    let answer = sender.callback.with(&[("error", error.code), ("error_description", &error.description)]);
    if sender.document_host.is_some() || sender.callback.is_loopback() {
        redirect(answer.as_str())
    } else {
        refused_authorization(&error.into(), Some(&answer))
    }
}

fn redirect(to: &str) -> Response {
    ([(header::CACHE_CONTROL, "no-store")], Redirect::to(to)).into_response()
}

impl OAuthServer {
    /// For the consent page, which trusts nothing in its own address.
    pub async fn authorization_request(&self, query: &str) -> Result<AuthorizationRequest, ApiError> {
        self.require_enabled()?;
        let given = Parameters::parse(query.as_bytes());
        let sender = self.verify_sender(&given).await?;
        Ok(self.check_request(&given, &sender)?)
    }

    async fn verify_sender(&self, given: &Parameters) -> Result<VerifiedSender, OAuthError> {
        let Sender { client_id, redirect_uri: asked, state } = given.read()?;
        let client = self.client(&client_id).await?;
        let redirect_uri = match (asked, client.redirect_uris.as_slice()) {
            (Some(asked), own) if own.contains(&asked) => asked,
            (None, [only]) => only.clone(),
            _ => {
                return Err(OAuthError::invalid_request(
                    "the `redirect_uri` is not exactly one of the addresses that the client has registered",
                ));
            }
        };
        let address = redirect_uri::check(&redirect_uri).map_err(OAuthError::invalid_request)?;
        let document = client_documents::allowed_address(self.settings(), &client_id).ok();
        Ok(VerifiedSender {
            client,
            document_host: document.and_then(|url| url.host_str().map(str::to_owned)),
            redirect_uri,
            callback: Callback { address, state, issuer: self.issuer().to_owned() },
        })
    }

    fn check_request(&self, given: &Parameters, sender: &VerifiedSender) -> Result<AuthorizationRequest, OAuthError> {
        let asked: AuthorizeQuery = given.read()?;
        if asked.response_type != "code" {
            return Err(OAuthError::new("unsupported_response_type", "`response_type` must be code"));
        }
        let is_a_hash = asked.code_challenge.len() == CHALLENGE_CHARS
            && asked.code_challenge.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
        if asked.code_challenge_method != "S256" || !is_a_hash {
            return Err(OAuthError::invalid_request("PKCE is required, with the `code_challenge_method` S256"));
        }
        given.check_resource(self.issuer())?;
        let query = serde_urlencoded::to_string(&asked).ok().filter(|query| query.len() <= MAX_QUERY_BYTES);
        let too_long = || OAuthError::invalid_request(format!("the request is over {MAX_QUERY_BYTES} bytes"));
        Ok(AuthorizationRequest {
            query: query.ok_or_else(too_long)?,
            client_id: asked.client_id,
            client_name: sender.client.name.clone(),
            document_host: sender.document_host.clone(),
            redirect_uri: sender.redirect_uri.clone(),
            callback: sender.callback.clone(),
            code_challenge: asked.code_challenge,
            code_seconds: self.settings().code_seconds,
            max_duration: self.settings().max_duration(),
            tools: self.api.rules.tools.clone(),
        })
    }
}
