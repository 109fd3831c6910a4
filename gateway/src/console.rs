//! Connects the console to the rest of the gateway.

use std::sync::Arc;

use axum::{http::request::Parts, response::Response};
use tiergate_admin_api::{Answer, ApiError, BoxFuture, Request, Route};
use tiergate_authorizer::{Caller, Judge};
use tiergate_console::{Backend, CheckpointStatus, Site};
use tiergate_policies::{Channel, Origin};

use crate::{app::App, login, rest};

pub struct ConsoleBackend(pub Arc<App>);

impl Backend for ConsoleBackend {
    fn site(&self) -> &Site {
        &self.0.site
    }

    fn judge(&self) -> &Judge {
        &self.0.gate.judge
    }

    fn origin(&self, request: &Parts) -> Result<Origin, ApiError> {
        self.0.settings.proxies.origin(request, Channel::Rest)
    }

    fn call(&self, route: &'static Route, caller: Caller, request: Request) -> BoxFuture<'_, Answer> {
        Box::pin(rest::pass(&self.0, route, caller, request))
    }

    fn start_login(&self) -> BoxFuture<'_, Result<Response, ApiError>> {
        Box::pin(login::start_for_console(&self.0))
    }

    fn checkpoints(&self) -> CheckpointStatus {
        CheckpointStatus {
            public_key: self.0.rules.signer.public.to_string(),
            destination: self.0.settings.audit.checkpoint_to.clone(),
            published: self.0.checkpoints.published(),
        }
    }
}
