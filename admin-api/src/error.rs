//! An answer that is not a success.

use http::StatusCode;
use serde::Serialize;
use tiergate_policies::{InvalidId, Problems, Reason};
use tiergate_store::{CommitFailed, DecisionId, StoreError};

#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ApiError {
    #[serde(skip)]
    pub status: StatusCode,
    pub error: &'static str,
    pub reason: Reason,
    pub message: String,
    pub decision_id: Option<DecisionId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub problems: Option<Problems>,
}

impl ApiError {
    fn new(status: StatusCode, error: &'static str, reason: Reason, message: impl Into<String>) -> Self {
        Self { status, error, reason, message: message.into(), decision_id: None, problems: None }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "invalid_request", Reason::InvalidRequest, message)
    }

    pub fn unauthorized(reason: Reason, message: impl Into<String>) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, "unauthorized", reason, message)
    }

    pub fn forbidden(reason: Reason, message: impl Into<String>) -> Self {
        Self::new(StatusCode::FORBIDDEN, "forbidden", reason, message)
    }

    /// The same words whether the thing is absent or hidden.
    pub fn not_found() -> Self {
        Self::missing("it does not exist, or you may not see it")
    }

    pub fn missing(message: impl Into<String>) -> Self {
        Self::new(StatusCode::NOT_FOUND, "not_found", Reason::NotFound, message)
    }

    pub fn conflict(message: impl Into<String>) -> Self {
        Self::new(StatusCode::CONFLICT, "conflict", Reason::Conflict, message)
    }

    pub fn unavailable(message: impl Into<String>) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "unavailable", Reason::Unavailable, message)
    }

    pub fn with_status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }
}

impl From<InvalidId> for ApiError {
    fn from(error: InvalidId) -> Self {
        Self::invalid(error.to_string())
    }
}

impl From<Problems> for ApiError {
    fn from(problems: Problems) -> Self {
        let error = Self::invalid(format!("the bundle is invalid:\n{problems}"));
        Self { problems: Some(problems), ..error }
    }
}

impl From<StoreError> for ApiError {
    fn from(error: StoreError) -> Self {
        tracing::error!(%error, "a read from the store failed");
        Self::unavailable("the gateway cannot read its store; try again shortly")
    }
}

impl From<CommitFailed> for ApiError {
    fn from(error: CommitFailed) -> Self {
        Self::unavailable(error.to_string())
    }
}
