//! A refusal, in the form that the OAuth specifications give.

use axum::{
    Json,
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use serde::Serialize;
use serde_json::json;
use tiergate_admin_api::ApiError;
use tiergate_store::DecisionId;

const MAX_DESCRIPTION_CHARS: usize = 300;

/// An error code from the OAuth registry, with what caused it.
#[derive(Debug)]
pub struct OAuthError {
    status: StatusCode,
    pub code: &'static str,
    pub description: String,
    retry_after: Option<u32>,
    decision_id: Option<DecisionId>,
}

impl OAuthError {
    /// RFC 6749 allows a description only printable ASCII, without `"` and `\`.
    pub fn new(code: &'static str, description: impl AsRef<str>) -> Self {
        let allowed = |letter| match letter {
            '"' => '\'',
            ' '..='[' | ']'..='~' => letter,
            _ => '?',
        };
        let description = description.as_ref().chars().take(MAX_DESCRIPTION_CHARS).map(allowed).collect();
        Self { status: StatusCode::BAD_REQUEST, code, description, retry_after: None, decision_id: None }
    }

    pub fn invalid_request(description: impl AsRef<str>) -> Self {
        Self::new("invalid_request", description)
    }

    pub fn invalid_client(description: impl AsRef<str>) -> Self {
        Self { status: StatusCode::UNAUTHORIZED, ..Self::new("invalid_client", description) }
    }

    /// For the gate's refusal of a code or a refresh token. A client drops its tokens on `invalid_grant`, so a limit,
    /// an outage or a lost race gets another code.
    pub fn of_grant(error: ApiError) -> Self {
        if error.status.is_server_error() || error.status == StatusCode::TOO_MANY_REQUESTS {
            return error.into();
        }
        let code = if error.status == StatusCode::CONFLICT { "temporarily_unavailable" } else { "invalid_grant" };
        Self { decision_id: error.decision_id, ..Self::new(code, error.message) }
    }
}

impl From<ApiError> for OAuthError {
    fn from(ApiError { status, message, retry_after, decision_id, .. }: ApiError) -> Self {
        let passes = status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS;
        let code = if passes { "temporarily_unavailable" } else { "invalid_request" };
        Self { status, retry_after, decision_id, ..Self::new(code, message) }
    }
}

impl From<OAuthError> for ApiError {
    /// For a page, where a 401 would ask for a password.
    fn from(error: OAuthError) -> Self {
        let status = if error.status == StatusCode::UNAUTHORIZED { StatusCode::BAD_REQUEST } else { error.status };
        Self::invalid(error.description).with_status(status)
    }
}

impl IntoResponse for OAuthError {
    fn into_response(self) -> Response {
        let challenge = [(header::WWW_AUTHENTICATE, "Basic realm=\"tiergate\"")];
        let challenge = (self.status == StatusCode::UNAUTHORIZED).then_some(challenge);
        let retry_after = self.retry_after.map(|seconds| [(header::RETRY_AFTER, seconds)]);
        let decision = self.decision_id.map(|id| [("tiergate-decision-id", id.to_string())]);
        let body = json!({ "error": self.code, "error_description": self.description });
        (challenge, retry_after, decision, uncached(self.status, body)).into_response()
    }
}

/// An answer that no cache may keep.
pub fn uncached(status: StatusCode, body: impl Serialize) -> Response {
    (status, [(header::CACHE_CONTROL, "no-store"), (header::PRAGMA, "no-cache")], Json(body)).into_response()
}
