//! The calls behind the consent page and the token endpoint. They have no path, so only the gateway can make them.

use http::Method;
use tiergate_policies::{Action, CallEffect};

use super::{Api, Route, RouteDoc, resources};
use crate::{
    identity::consents::{creation, token_grant},
    json::Object,
};

/// Takes a [`creation::NewConsent`], and answers `{code}`.
pub static CONSENT: Route = Route {
    api: Api::Rest,
    method: Method::POST,
    path: "",
    operation: "consent",
    action: Action::ApiTokenCreate,
    target: resources::SYSTEM.find,
    resource: resources::SYSTEM.description,
    arguments: creation::arguments,
    handler: |call| Box::pin(creation::create(call)),
    effects: &[CallEffect::MakesCredential],
    about: RouteDoc::new::<(), Object>("Allow an MCP client some tools", 201),
};

/// Takes a [`token_grant::TokenRequest`].
pub static OAUTH_TOKEN: Route = Route {
    api: Api::Rest,
    method: Method::POST,
    path: "",
    operation: "oauth-token",
    action: Action::TokenIssue,
    target: resources::SYSTEM.find,
    resource: resources::SYSTEM.description,
    arguments: token_grant::arguments,
    handler: |call| Box::pin(token_grant::issue(call)),
    effects: &[CallEffect::MakesCredential],
    about: RouteDoc::new::<(), token_grant::OAuthTokens>("Issue an MCP client's tokens", 200),
};
