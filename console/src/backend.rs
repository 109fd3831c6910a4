//! What the console needs from the gateway.

use axum::{http::request::Parts, response::Response};
use tiergate_admin_api::{ApiError, ApiResult, BoxFuture, Request, Route};
use tiergate_authorizer::{Authorizer, Caller};
use tiergate_policies::Origin;

use crate::{authorization::AuthorizationRequest, deliveries::Deliveries};

/// Where the console is served, and how one signs in to it.
#[derive(Clone)]
pub struct Site {
    pub base_url: String,
    pub providers: Vec<ProviderButton>,
}

/// One identity provider to sign in with.
#[derive(Clone)]
pub struct ProviderButton {
    /// A gateway's only provider need not have one.
    pub name: Option<String>,
    pub text: String,
}

/// What the evidence page shows of the gateway's checkpoints.
pub struct CheckpointStatus {
    pub public_key: String,
    /// The folder or bucket that they are written to.
    pub destination: Option<String>,
    /// The size of the last checkpoint that reached the destination; 0 if none has.
    pub published: u64,
}

/// The gateway, as the console calls it.
pub trait Backend: Send + Sync {
    fn site(&self) -> &Site;

    /// For finding a cookie's session, and for choosing what to offer. Data for a page comes from [`Self::call`].
    fn authorizer(&self) -> &Authorizer;

    /// The browser's address, behind any trusted proxies.
    fn origin(&self, request: &Parts) -> Result<Origin, ApiError>;

    /// Makes a REST call through the gate.
    fn call(&self, route: &'static Route, caller: Caller, request: Request) -> BoxFuture<'_, ApiResult>;

    /// Sends the browser to an identity provider. That login ends in [`crate::signed_in`].
    fn start_login<'a>(&'a self, provider: Option<&'a str>) -> BoxFuture<'a, Result<Response, ApiError>>;

    /// Checks the request of an MCP client that is in the consent page's `query`.
    fn authorization_request<'a>(&'a self, _query: &'a str) -> BoxFuture<'a, Result<AuthorizationRequest, ApiError>> {
        Box::pin(async { Err(ApiError::missing("this gateway connects no MCP clients")) })
    }

    fn checkpoints(&self) -> CheckpointStatus;

    /// How checkpoints, sinks and webhooks are being delivered.
    fn deliveries(&self) -> Deliveries {
        Deliveries::default()
    }
}
