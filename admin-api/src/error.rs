//! An answer that is not a success.

use std::{sync::Arc, time::Duration};

use http::StatusCode;
use schemars::JsonSchema;
use serde::Serialize;
use tiergate_policies::{Advice, Denial, InvalidId, Problems, Reason, Region, capability::TokenError};
use tiergate_rooms::{LoadFailed, Quota, WrongRegion};
use tiergate_store::{CommitFailed, DecisionId, StoreError};
use tiergate_sync_core::RoomError;

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ApiError {
    #[serde(skip)]
    pub status: StatusCode,
    pub error: &'static str,
    pub reason: Reason,
    pub message: String,
    pub decision_id: Option<DecisionId>,
    /// What the policies that forbade the call say. The message ends with it too.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub advice: Option<Arc<Vec<String>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<Vec<serde_json::Value>>")]
    pub problems: Option<Problems>,
    /// In seconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retry_after: Option<u32>,
    #[serde(flatten)]
    pub quota: Option<Box<Quota>>,
    #[serde(flatten)]
    pub home: Option<Box<Home>>,
}

/// Where a document belongs.
#[derive(Debug, Clone, Serialize, JsonSchema)]
pub struct Home {
    region: Region,
    url: Option<String>,
}

impl ApiError {
    fn new(status: StatusCode, error: &'static str, reason: Reason, message: impl Into<String>) -> Self {
        Self {
            status,
            error,
            reason,
            message: message.into(),
            decision_id: None,
            advice: None,
            problems: None,
            retry_after: None,
            quota: None,
            home: None,
        }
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

    /// For a caller who can see the resource, and so may hear the whole of `denial`.
    pub fn denied(denial: &Denial) -> Self {
        let advice = denial.advice.as_ref().map(|advice| Arc::new(advice.texts.clone()));
        // A call that can wait is held, and never fails with such a denial.
        let message = match denial.reason {
            Reason::NeedsConfirmation => format!("this call cannot wait for a confirmation, and {}", denial.message),
            _ => denial.message.clone(),
        };
        Self { advice, ..Self::forbidden(denial.reason, message) }
    }

    pub fn advising(self, advice: Option<&Advice>) -> Self {
        let Some(advice) = advice else { return self };
        Self { message: advice.after(&self.message), advice: Some(Arc::new(advice.texts.clone())), ..self }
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

    pub fn rate_limited(reason: Reason, message: impl Into<String>, wait: Duration) -> Self {
        let retry_after = Some(u32::try_from(wait.as_millis().div_ceil(1000)).unwrap_or(u32::MAX));
        Self { retry_after, ..Self::new(StatusCode::TOO_MANY_REQUESTS, "rate_limited", reason, message) }
    }

    pub fn wrong_region(region: &Region, url: Option<&String>) -> Self {
        WrongRegion { region: region.clone(), url: url.cloned() }.into()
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

impl From<TokenError> for ApiError {
    fn from(error: TokenError) -> Self {
        Self::invalid(error.to_string())
    }
}

impl From<RoomError> for ApiError {
    fn from(error: RoomError) -> Self {
        let message = error.to_string();
        match error {
            RoomError::NotFound(_) => Self::missing(message),
            RoomError::Misfit(_)
            | RoomError::RolledBack
            | RoomError::TooDeep
            | RoomError::TooManyPeers
            | RoomError::MissingDependencies => Self::conflict(message),
            RoomError::PeerReused(_) => Self::new(StatusCode::CONFLICT, "conflict", Reason::PeerReused, message),
            RoomError::Broken(_) => Self::unavailable(message),
            RoomError::ForeignPeer(_) => Self::forbidden(Reason::ForeignPeer, message),
            RoomError::ForgedOrigin => Self::forbidden(Reason::ForgedOrigin, message),
            RoomError::InvalidUpdate(_)
            | RoomError::InvalidContent(_)
            | RoomError::InvalidVersion
            | RoomError::OutsideComments => Self::invalid(message),
        }
    }
}

impl From<Quota> for ApiError {
    fn from(quota: Quota) -> Self {
        let error = Self::new(StatusCode::FORBIDDEN, "quota_exceeded", Reason::QuotaExceeded, quota.to_string());
        Self { quota: Some(Box::new(quota)), ..error }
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

impl From<LoadFailed> for ApiError {
    fn from(error: LoadFailed) -> Self {
        Self::unavailable(error.to_string())
    }
}

impl From<WrongRegion> for ApiError {
    fn from(wrong: WrongRegion) -> Self {
        let error = Self::new(StatusCode::MISDIRECTED_REQUEST, "wrong_region", Reason::WrongRegion, wrong.to_string());
        Self { home: Some(Box::new(Home { region: wrong.region, url: wrong.url })), ..error }
    }
}
