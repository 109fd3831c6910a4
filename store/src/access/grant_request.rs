//! A user's request for access to a document.

use std::{collections::BTreeMap, sync::Arc};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tiergate_policies::{DocId, GrantRequestId, Mode, Subject, TierScope, Timestamp};

use super::{Access, Change, Document};

/// What the REST API calls an access request.
///
/// It is stored alike whether or not its document exists, and it outlasts both the document and a decline. Its user
/// would otherwise learn that the document is there.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct GrantRequest {
    pub id: GrantRequestId,
    pub user: Subject,
    pub document: DocId,
    pub action: Mode,
    pub tier: TierScope,
    pub message: Option<String>,
    pub declined: bool,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
}

/// How a request ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum GrantRequestOutcome {
    Approved,
    Withdrawn,
    Expired,
    /// Its user was deleted.
    Obsolete,
}

/// What the log keeps of a request's end.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct EndedGrantRequest {
    pub id: GrantRequestId,
    pub user: Subject,
    pub document: DocId,
    pub outcome: GrantRequestOutcome,
}

impl GrantRequest {
    /// Whether its user sees it as pending.
    pub fn is_current(&self, now: Timestamp) -> bool {
        now < self.expires_at
    }

    /// Whether the admins of `doc` have yet to answer it. One that was made before the document is not meant for them.
    pub fn waits_on(&self, doc: &Document, now: Timestamp) -> bool {
        let is_for_it = self.document == doc.id || Some(&self.document) == doc.reused_name();
        is_for_it && doc.created_at <= self.created_at && !self.declined && self.is_current(now)
    }

    pub fn ended(&self, outcome: GrantRequestOutcome) -> Change {
        Change::RemoveGrantRequest(EndedGrantRequest {
            id: self.id.clone(),
            user: self.user.clone(),
            document: self.document.clone(),
            outcome,
        })
    }

    /// For the audit row, so without the message.
    pub(super) fn describe(&self) -> Value {
        json!({
            "id": self.id, "user": self.user, "document": self.document, "action": self.action, "tier": self.tier,
            "expiresAt": self.expires_at,
        })
    }
}

impl Access {
    /// Expired ones too, until they are swept away.
    pub fn grant_requests(&self) -> &BTreeMap<GrantRequestId, Arc<GrantRequest>> {
        &self.grant_requests
    }
}
