//! The OAuth server by which MCP clients connect, as the MCP authorization specification describes it.
//!
//! These routes speak the protocol and check the client. A consent and each token are calls through the gate, and the
//! consent page is the console's.

mod authorize;
mod client;
mod client_documents;
mod error;
mod metadata;
mod parameters;
mod redirect_uri;
mod registration;
mod revocation;
mod token;

use std::sync::Arc;

use axum::http::request::Parts;
use tiergate_admin_api::ApiError;
use tiergate_policies::{Channel, Credential, Reason};
use tokio::time::Instant;

use self::client_documents::ClientDocuments;
pub use self::{
    authorize::{AuthorizeQuery, authorize},
    client::ClientMetadata,
    metadata::{ResourceMetadata, ServerMetadata, challenge, resource_metadata, server_metadata},
    registration::{RegisteredClient, register},
    revocation::{RevocationForm, revoke},
    token::{TokenForm, token},
};
use super::RestApi;
use crate::{
    failure::Failure,
    limits::{AccountKey, Budget},
    settings::OAuth,
};

pub const RESOURCE_METADATA_PATH: &str = "/.well-known/oauth-protected-resource";
pub const MCP_METADATA_PATH: &str = "/.well-known/oauth-protected-resource/mcp";
pub const SERVER_METADATA_PATH: &str = "/.well-known/oauth-authorization-server";
pub const REGISTER_PATH: &str = "/oauth/register";
pub const AUTHORIZE_PATH: &str = "/oauth/authorize";
pub const TOKEN_PATH: &str = "/oauth/token";
pub const REVOKE_PATH: &str = "/oauth/revoke";

/// What the OAuth routes work with.
pub struct OAuthServer {
    api: Arc<RestApi>,
    documents: ClientDocuments,
}

impl OAuthServer {
    pub fn new(api: Arc<RestApi>) -> Result<Self, Failure> {
        Ok(Self { documents: ClientDocuments::new(&api.settings.oauth)?, api })
    }

    fn settings(&self) -> &OAuth {
        &self.api.settings.oauth
    }

    /// It comes from the settings. A request's Host header is the caller's to choose.
    fn issuer(&self) -> &str {
        &self.api.rules.base_url
    }

    fn require_enabled(&self) -> Result<(), ApiError> {
        let off =
            || ApiError::missing("OAuth is switched off on this gateway; send a token as `Authorization: Bearer`");
        self.settings().enabled.then_some(()).ok_or_else(off)
    }

    /// Takes one from a budget of the caller's address. `what` names the budget in the refusal.
    fn charge(&self, request: &Parts, budget: Budget, what: &str) -> Result<(), ApiError> {
        let RestApi { settings, accounts, gate, .. } = &*self.api;
        let ip = settings.proxies.origin(request, Channel::Rest)?.ip;
        let pace = budget.pace(&Credential::Anonymous, &settings.limits, &gate.store.index().read());
        let Some(pace) = pace else { return Ok(()) };
        let account = accounts.of(AccountKey::of(&Credential::Anonymous, ip));
        account.with(budget, |bucket| bucket.take(pace, Instant::now())).map_err(|wait| {
            let message = format!("too many {what} from this address; try again later");
            ApiError::rate_limited(Reason::RateLimit, message, wait)
        })
    }
}
