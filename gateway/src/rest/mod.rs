//! HTTP requests and responses, on their way to and from the gate.

mod call;
mod host;

use std::sync::Arc;

use axum::{
    Json, extract,
    http::{HeaderMap, HeaderValue, StatusCode, header, request::Parts},
    response::{IntoResponse, Response},
};
use tiergate_admin_api::{Answer, Answered, Api, ApiError, Route, download_response, read_request, refresh_token_in};
use tiergate_authorizer::{Caller, Presented};
use tiergate_policies::{Action, Channel};

pub use self::call::pass;
use crate::app::App;

pub async fn handle(app: Arc<App>, route: &'static Route, request: extract::Request) -> Response {
    let (mut parts, body) = request.into_parts();
    let origin = match app.settings.proxies.origin(&parts, Channel::Rest) {
        Ok(origin) => origin,
        Err(error) => return respond(route, &parts, Err(error)),
    };
    let presented = bearer(&parts.headers).unwrap_or_else(Presented::nothing);
    let is_signed = presented.credential(&app.gate.judge).capability().is_some();
    let request =
        read_request(&mut parts, body, if is_signed { route.max_body_bytes() } else { Route::MAX_BODY_BYTES }).await;
    let in_body =
        matches!(route.action, Action::SessionRefresh | Action::SessionEnd).then(|| refresh_token_in(&request));
    let presented = in_body.flatten().map_or(presented, |token| Presented::token(token.as_bytes()));
    respond(route, &parts, pass(&app, route, Caller { presented, origin }, request).await)
}

pub fn respond(route: &Route, request: &Parts, answer: Answer) -> Response {
    let (id, mut response) = match answer {
        Ok(Answered { id, download: Some(download), .. }) => (Some(id), download_response(download)),
        Ok(Answered { id, status, body: Some(body), .. }) => (Some(id), (status, Json(body)).into_response()),
        Ok(Answered { id, status, .. }) => (Some(id), status.into_response()),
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

/// A header of any other scheme is a token that fails, not the lack of one.
pub fn bearer(headers: &HeaderMap) -> Option<Arc<Presented>> {
    let value = headers.get(header::AUTHORIZATION)?.as_bytes();
    let token = value.split_at_checked("Bearer ".len()).filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"Bearer "));
    Some(Presented::token(token.map_or(&[], |(_, token)| token.trim_ascii())))
}
