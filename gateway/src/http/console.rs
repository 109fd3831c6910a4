//! Connects the console to the rest of the gateway.

use std::sync::Arc;

use axum::{http::request::Parts, response::Response};
use tiergate_admin_api::{ApiError, ApiResult, BoxFuture, Request, Route};
use tiergate_authorizer::{Authorizer, Caller};
use tiergate_console::{AuthorizationRequest, Backend, CheckpointStatus, Deliveries, Site};
use tiergate_policies::{Channel, Origin};

use super::{Login, OAuthServer, RestApi, login, rest};
use crate::jobs::{checkpoints::Checkpoints, sinks::SinkJob, webhooks::WebhookJob};

pub struct ConsoleBackend {
    pub api: Arc<RestApi>,
    pub login: Arc<Login>,
    pub oauth: Arc<OAuthServer>,
    pub checkpoints: Arc<Checkpoints>,
    pub webhooks: Arc<[WebhookJob]>,
    pub sinks: Arc<[SinkJob]>,
}

impl Backend for ConsoleBackend {
    fn site(&self) -> &Site {
        &self.login.console
    }

    fn authorizer(&self) -> &Authorizer {
        &self.api.gate.authorizer
    }

    fn origin(&self, request: &Parts) -> Result<Origin, ApiError> {
        self.api.settings.proxies.origin(request, Channel::Rest)
    }

    fn call(&self, route: &'static Route, caller: Caller, request: Request) -> BoxFuture<'_, ApiResult> {
        Box::pin(rest::pass(&self.api, route, caller, request))
    }

    fn start_login<'a>(&'a self, provider: Option<&'a str>) -> BoxFuture<'a, Result<Response, ApiError>> {
        Box::pin(login::start_for_console(&self.login, provider))
    }

    fn authorization_request<'a>(&'a self, query: &'a str) -> BoxFuture<'a, Result<AuthorizationRequest, ApiError>> {
        Box::pin(self.oauth.authorization_request(query))
    }

    fn checkpoints(&self) -> CheckpointStatus {
        CheckpointStatus {
            public_key: self.api.rules.signer.public.to_string(),
            destination: self.api.settings.audit.checkpoint_to.clone(),
            published: self.checkpoints.published(),
        }
    }

    fn deliveries(&self) -> Deliveries {
        Deliveries {
            checkpoints: self.checkpoints.status(),
            sinks: self.sinks.iter().map(SinkJob::status).collect(),
            webhooks: self.webhooks.iter().map(WebhookJob::status).collect(),
        }
    }
}
