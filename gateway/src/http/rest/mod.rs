//! HTTP requests and responses, on their way to and from the gate.

mod batches;
mod call;
mod edits;
mod failure;
mod headers;
mod host;
mod pass;
mod purpose;
mod runs;
mod shown;

use std::sync::Arc;

use axum::{
    Json, extract,
    http::{HeaderMap, HeaderValue, StatusCode, header, request::Parts},
    response::{IntoResponse, Response},
};
use parking_lot::Mutex;
use tiergate_admin_api::{
    Api, ApiError, ApiResponse, ApiResult, HandlerSettings, Impacts, Route, download_response, read_request,
    refresh_token_in, scim_response,
};
use tiergate_authorizer::{Caller, PresentedToken};
use tiergate_policies::{Action, Digest, TestResults};
use tiergate_rooms::Rooms;

use self::{headers::CallHeaders, pass::pass_with_headers};
pub use self::{pass::pass, purpose::purpose_in};
use super::login::{self, Issuers};
use crate::{data_dir::DataDir, gate::Gate, limits::Accounts, settings::Settings, socket::Sockets};

/// The parts of the gateway that REST handlers work with. MCP, login and the console make their calls through it too.
pub struct RestApi {
    pub gate: Gate,
    pub settings: Arc<Settings>,
    pub rules: HandlerSettings,
    pub rooms: Arc<Rooms>,
    pub sockets: Arc<Sockets>,
    pub accounts: Arc<Accounts>,
    pub impacts: Impacts,
    pub issuers: Issuers,
    pub data_dir: Arc<DataDir>,
    /// The hash of the bundle whose tests were run last, and what they gave.
    pub last_tested: Mutex<Option<(Digest, TestResults)>>,
}

pub async fn handle(api: Arc<RestApi>, route: &'static Route, request: extract::Request) -> Response {
    let (mut parts, body) = request.into_parts();
    let origin = match api.settings.proxies.origin(&parts, route.channel()) {
        Ok(origin) => origin,
        Err(error) => return respond(route, &parts, Err(error)),
    };
    let presented = match presented_in(&api, &parts.headers).await {
        Ok(presented) => presented,
        Err(error) => return respond(route, &parts, Err(error)),
    };
    let is_signed = presented.credential(&api.gate.authorizer).capability().is_some();
    let request = read_request(&mut parts, body, max_body_bytes(&api, route, is_signed)).await;
    let in_body =
        matches!(route.action, Action::SessionRefresh | Action::SessionEnd).then(|| refresh_token_in(&request));
    let presented = in_body.flatten().map_or(presented, |token| PresentedToken::token(token.as_bytes()));
    let warning = route.warning(&request).and_then(|warning| HeaderValue::try_from(warning).ok());
    let headers = Arc::new(CallHeaders::new(parts.headers.clone()));
    let answer = pass_with_headers(&api, route, Caller { presented, origin }, request, Arc::clone(&headers)).await;
    let answer_headers = if answer.is_ok() { headers.take_answer() } else { HeaderMap::new() };
    let mut response = respond(route, &parts, answer);
    response.headers_mut().extend(answer_headers);
    if let Some(warning) = warning {
        response.headers_mut().append("tiergate-warning", warning);
    }
    response
}

/// An update may be as large as the first batch after a join.
fn max_body_bytes(api: &RestApi, route: &Route, is_signed: bool) -> usize {
    let max_batch_bytes = usize::try_from(api.settings.max_batch_bytes).unwrap_or(usize::MAX);
    let limit = if route.takes_updates() { max_batch_bytes } else { route.max_body_bytes() };
    if is_signed { limit } else { limit.min(Route::MAX_BODY_BYTES) }
}

pub fn respond(route: &Route, request: &Parts, answer: ApiResult) -> Response {
    let (id, mut response) = match answer {
        answer if route.api == Api::Scim => {
            (answer.as_ref().map_or_else(|error| error.decision_id, |done| Some(done.id)), scim_response(answer))
        }
        Ok(ApiResponse { id, download: Some(download), .. }) => (Some(id), download_response(download)),
        Ok(ApiResponse { id, status, body: Some(body), .. }) => (Some(id), (status, Json(body)).into_response()),
        Ok(ApiResponse { id, status, .. }) => (Some(id), status.into_response()),
        Err(error) if route.api == Api::Authzen => (error.decision_id, authzen_error_response(error)),
        Err(error) => (error.decision_id, error_response(error)),
    };
    let id = id.map(|id| id.to_string());
    tracing::debug!(operation = route.operation, status = response.status().as_u16(), decision_id = id, "request");
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    if let Some(id) = id.and_then(|id| HeaderValue::try_from(id).ok()) {
        response.headers_mut().insert("tiergate-decision-id", id);
    }
    if let Some(request_id) = request.headers.get("x-request-id").cloned() {
        response.headers_mut().insert("x-request-id", request_id);
    }
    response
}

pub fn error_response(error: ApiError) -> Response {
    let retry_after = error.retry_after.map(|seconds| [(header::RETRY_AFTER, seconds)]);
    with_challenge(error.status, (retry_after, Json(error)))
}

/// AuthZEN's errors are a message alone, under fewer statuses.
fn authzen_error_response(error: ApiError) -> Response {
    let status = match error.status {
        StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN | StatusCode::NOT_FOUND => error.status,
        other if other.is_client_error() => StatusCode::BAD_REQUEST,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    };
    with_challenge(status, Json(error.message))
}

fn with_challenge(status: StatusCode, body: impl IntoResponse) -> Response {
    (status, (status == StatusCode::UNAUTHORIZED).then_some([(header::WWW_AUTHENTICATE, "Bearer")]), body)
        .into_response()
}

/// The request's token, ready for the gate.
pub async fn presented_in(api: &Arc<RestApi>, headers: &HeaderMap) -> Result<Arc<PresentedToken>, ApiError> {
    login::resolve(api, bearer(headers).unwrap_or_else(PresentedToken::nothing)).await
}

/// A header of any other scheme is a token that fails, not the lack of one.
pub fn bearer(headers: &HeaderMap) -> Option<Arc<PresentedToken>> {
    let value = headers.get(header::AUTHORIZATION)?.as_bytes();
    let token = value.split_at_checked("Bearer ".len()).filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"Bearer "));
    Some(PresentedToken::token(token.map_or(&[], |(_, token)| token.trim_ascii())))
}
