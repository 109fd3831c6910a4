//! The things that access rests on. Their JSON form is what the REST API answers with.

use std::collections::BTreeSet;

use serde::Serialize;
use tiergate_policies::{
    Digest, DocId, GrantId, GrantScope, Mode, Subject, TierScope, TierTag, Timestamp, TokenId, WorkspaceId,
    capability::RateClass,
};

#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct User {
    pub id: Subject,
    pub email: String,
    pub name: String,
    pub operator: bool,
    pub created_at: Timestamp,
}

#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Workspace {
    pub id: WorkspaceId,
    pub name: String,
    pub owner: Subject,
    pub created_at: Timestamp,
}

/// `subject`, which may be a role itself, is in `role` within `workspace`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Membership {
    pub workspace: WorkspaceId,
    pub role: Subject,
    pub subject: Subject,
}

#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Document {
    pub id: DocId,
    pub owner: Subject,
    #[serde(rename = "type")]
    pub doc_type: String,
    pub workspace: Option<WorkspaceId>,
    /// Least restricted first.
    pub tiers: Vec<TierTag>,
    pub labels: BTreeSet<String>,
    pub created_at: Timestamp,
    pub expires_at: Option<Timestamp>,
}

impl Document {
    pub fn is_expired(&self, now: Timestamp) -> bool {
        self.expires_at.is_some_and(|end| end <= now)
    }
}

#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Grant {
    pub id: GrantId,
    pub subject: Subject,
    pub resource: GrantScope,
    pub tier: TierScope,
    pub action: Mode,
    pub expires_at: Option<Timestamp>,
    pub reason: Option<String>,
    pub granted_by: Subject,
    pub created_at: Timestamp,
}

/// The record of a token. The token itself is never stored.
#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct IssuedToken {
    pub token_id: TokenId,
    pub subject: Subject,
    pub rate_class: RateClass,
    pub issued_by: Subject,
    pub issued_at: Timestamp,
    pub expires_at: Timestamp,
}

/// With a token ID, ends that token and all derived from it; given a subject too, only if they are
/// that subject's. With a subject alone, ends every token that it has now.
#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Revocation {
    /// The access version that this revocation began.
    pub id: u64,
    pub token_id: Option<TokenId>,
    pub subject: Option<Subject>,
    pub revoked_by: Subject,
    pub created_at: Timestamp,
}

#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct PolicyVersion {
    pub version: u64,
    #[serde(with = "hex")]
    pub hash: Digest,
    pub author: Subject,
    pub message: Option<String>,
    /// The version that its author edited, if they said.
    pub base_version: Option<u64>,
    pub was_active: bool,
    pub created_at: Timestamp,
}
