//! What a handler gives back.

use http::StatusCode;
use serde::Serialize;
use serde_json::{Value, json};
use tiergate_store::{Change, DecisionId};

use super::OpenTier;
use crate::error::ApiError;

/// An answer that is not JSON.
pub struct Download {
    pub media_type: &'static str,
    pub file_name: &'static str,
    pub content: Box<dyn std::io::Read + Send + Sync>,
    pub next_cursor: Option<String>,
}

/// A handler's answer, with the changes that the gate commits before it is sent.
pub struct Reply {
    pub status: StatusCode,
    pub body: Option<Value>,
    /// In place of the body.
    pub download: Option<Download>,
    pub changes: Vec<Change>,
    /// For the detail of the call's row: IDs and numbers, and no free text.
    pub note: Option<Value>,
    /// The answer in place of the body, for a refusal that changes something.
    pub failure: Option<ApiError>,
    /// The tiers that the body was read from or that the call edits. They stay locked until its record is queued.
    pub tiers: Vec<Box<dyn OpenTier>>,
    /// Work to begin once the call's record is stored. It must not block.
    pub once_stored: Option<Box<dyn FnOnce() + Send>>,
}

impl Reply {
    fn new(status: StatusCode, body: Option<Value>, changes: Vec<Change>) -> Self {
        Self { status, body, download: None, changes, note: None, failure: None, tiers: Vec::new(), once_stored: None }
    }

    pub(crate) fn ok(body: impl Serialize) -> Self {
        Self::ok_json(json!(body))
    }

    /// Like [`Self::ok`], which would copy `body`.
    pub(crate) fn ok_json(body: Value) -> Self {
        Self::new(StatusCode::OK, Some(body), Vec::new())
    }

    pub(crate) fn created(body: impl Serialize, changes: Vec<Change>) -> Self {
        Self::new(StatusCode::CREATED, Some(json!(body)), changes)
    }

    pub(crate) fn download(download: Download) -> Self {
        Self { download: Some(download), ..Self::new(StatusCode::OK, None, Vec::new()) }
    }

    pub(crate) fn holding(mut self, tier: Box<dyn OpenTier>) -> Self {
        self.tiers.push(tier);
        self
    }

    pub(crate) fn done(changes: Vec<Change>) -> Self {
        Self::new(StatusCode::NO_CONTENT, None, changes)
    }
}

/// How a call through the gate ended.
pub type ApiResult = Result<ApiResponse, ApiError>;

/// The reply to a call, once it has been committed with its audit row.
pub struct ApiResponse {
    pub id: DecisionId,
    pub status: StatusCode,
    pub body: Option<serde_json::Value>,
    pub download: Option<Download>,
}
