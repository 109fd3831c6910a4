//! The things that access rests on. Their JSON form is what the REST API answers with.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tiergate_policies::{
    Attributes, ChangeArguments, Digest, DocId, GrantId, GrantScope, Grantee, Region, Right, Subject, TestResults,
    TierScope, TierTag, Timestamp, TokenId, WorkspaceId, capability::RateClass, patched,
};

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Workspace {
    pub id: WorkspaceId,
    /// What the application calls it. No two workspaces have the same.
    pub external_id: Option<String>,
    pub name: String,
    pub owner: Subject,
    /// Only a gateway of this region, or of none, holds its documents.
    pub region: Option<Region>,
    pub created_at: Timestamp,
}

impl Workspace {
    /// With no external ID and no region.
    pub fn new(id: WorkspaceId, name: String, owner: Subject, created_at: Timestamp) -> Self {
        Self { id, external_id: None, name, owner, region: None, created_at }
    }
}

/// `subject`, which may be a role itself, is in `role` within `workspace`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Membership {
    pub workspace: WorkspaceId,
    pub role: Subject,
    pub subject: Subject,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

impl Membership {
    /// With no end and no reason.
    pub fn new(workspace: WorkspaceId, role: Subject, subject: Subject) -> Self {
        Self { workspace, role, subject, expires_at: None, reason: None }
    }

    pub fn is_current(&self, now: Timestamp) -> bool {
        self.expires_at.is_none_or(|end| now < end)
    }
}

/// A document's title. It is free text, so it goes into no audit row and no decision.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Title {
    pub text: String,
    /// Whose erasure removes it.
    pub author: Subject,
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Document {
    pub id: DocId,
    /// What callers call it, if not by its ID: an app document, or an ephemeral one whose name was used before.
    #[serde(skip)]
    pub alias: Option<DocId>,
    pub owner: Subject,
    #[serde(rename = "type")]
    pub doc_type: String,
    pub workspace: Option<WorkspaceId>,
    /// Least restricted first.
    pub tiers: Vec<TierTag>,
    /// Their names are never used again, so that each chain speaks of one tier.
    #[serde(skip)]
    pub removed_tiers: Vec<TierTag>,
    /// `tiers`, with the removed ones in their places. `None` until one is removed.
    #[serde(skip)]
    pub tier_order: Option<Vec<TierTag>>,
    pub labels: BTreeSet<String>,
    pub attributes: Attributes,
    pub frozen: bool,
    #[serde(skip)]
    pub frozen_by_operator: bool,
    pub created_at: Timestamp,
    pub expires_at: Option<Timestamp>,
    /// Whether new references between its tiers are handles that name nothing.
    pub opaque_references: bool,
    /// Seals those handles. It stays when the option goes, so that old ones still resolve.
    #[serde(skip)]
    pub reference_key: Option<Digest>,
    /// Only those who may read the first tier are shown it.
    #[serde(skip)]
    pub title: Option<Title>,
    #[serde(skip)]
    pub renamed_at: Option<Timestamp>,
}

impl Document {
    /// With the standard tiers, and nothing optional.
    pub fn new(id: DocId, owner: Subject, doc_type: String, created_at: Timestamp) -> Self {
        Self {
            id,
            alias: None,
            owner,
            doc_type,
            workspace: None,
            tiers: TierTag::standard(),
            removed_tiers: Vec::new(),
            tier_order: None,
            labels: BTreeSet::new(),
            attributes: Attributes::new(),
            frozen: false,
            frozen_by_operator: false,
            created_at,
            expires_at: None,
            opaque_references: false,
            reference_key: None,
            title: None,
            renamed_at: None,
        }
    }

    pub fn name(&self) -> &DocId {
        self.alias.as_ref().unwrap_or(&self.id)
    }

    pub fn is_titled_by(&self, user: &Subject) -> bool {
        self.title.as_ref().is_some_and(|title| title.author == *user)
    }

    /// The document with another title. The same text again changes nothing.
    pub fn renamed(self, title: Option<Title>, now: Timestamp) -> Self {
        let is_same = self.title.as_ref().map(|old| &old.text) == title.as_ref().map(|new| &new.text);
        if is_same { self } else { Self { title, renamed_at: Some(now), ..self } }
    }

    /// The order that policies see. A removed tier keeps its place, so that removing one makes no other less strict.
    pub fn order(&self) -> &[TierTag] {
        self.tier_order.as_deref().unwrap_or(&self.tiers)
    }

    /// Puts `tag` right after the tier `after`, or else last.
    pub fn add_tier(&mut self, tag: &TierTag, after: Option<&TierTag>) {
        for tiers in std::iter::once(&mut self.tiers).chain(&mut self.tier_order) {
            let previous = tiers.iter().position(|other| Some(other) == after);
            tiers.insert(previous.map_or(tiers.len(), |at| at + 1), tag.clone());
        }
    }

    pub fn remove_tier(&mut self, tag: &TierTag) {
        self.tier_order.get_or_insert_with(|| self.tiers.clone());
        self.tiers.retain(|other| other != tag);
        self.removed_tiers.push(tag.clone());
    }

    /// The document as `change` would leave it, unless an operator freezes it.
    pub fn changed_by(self, change: &ChangeArguments) -> Self {
        Self {
            owner: change.owner.clone().unwrap_or(self.owner),
            doc_type: change.doc_type.clone().unwrap_or(self.doc_type),
            labels: change.labels.clone().unwrap_or(self.labels),
            attributes: patched(self.attributes, &change.attributes),
            workspace: change.workspace.clone().unwrap_or(self.workspace),
            expires_at: change.expires_at.unwrap_or(self.expires_at),
            frozen: change.frozen.unwrap_or(self.frozen),
            frozen_by_operator: self.frozen_by_operator && change.frozen != Some(false),
            ..self
        }
    }

    /// Whether its time is up. A policy may keep it all the same, so ask [`Access::document`](super::Access::document).
    pub fn is_expired(&self, now: Timestamp) -> bool {
        self.expires_at.is_some_and(|end| end <= now)
    }
}

#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Grant {
    pub id: GrantId,
    pub subject: Grantee,
    pub resource: GrantScope,
    pub tier: TierScope,
    pub action: Right,
    pub expires_at: Option<Timestamp>,
    pub reason: Option<String>,
    pub granted_by: Subject,
    pub created_at: Timestamp,
}

impl Grant {
    pub fn is_current(&self, now: Timestamp) -> bool {
        self.expires_at.is_none_or(|end| now < end)
    }
}

/// A version of the signing key. The key itself is in the data folder.
#[derive(Debug, Clone, Copy, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct SigningKey {
    pub id: u32,
    pub created_at: Timestamp,
    /// When the tokens that it signed stop working. The one key that signs has no such time.
    pub retires_at: Option<Timestamp>,
}

impl SigningKey {
    pub fn is_retired(&self, now: Timestamp) -> bool {
        self.retires_at.is_some_and(|end| end <= now)
    }
}

/// The record of a token. The token itself is never stored.
#[derive(Debug, Clone, Serialize, JsonSchema)]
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
#[derive(Debug, Clone, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Revocation {
    /// The access version that this revocation began.
    pub id: u64,
    pub token_id: Option<TokenId>,
    pub subject: Option<Subject>,
    /// For an agent: only the one of this name that acts for this user.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delegator: Option<Subject>,
    pub revoked_by: Subject,
    pub created_at: Timestamp,
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct PolicyVersion {
    pub version: u64,
    #[serde(with = "hex")]
    #[schemars(with = "String")]
    pub hash: Digest,
    pub author: Subject,
    pub message: Option<String>,
    /// The version that its author edited, if they said.
    pub base_version: Option<u64>,
    pub was_active: bool,
    /// Null if its tests were not run when it was stored.
    pub tests: Option<TestResults>,
    pub created_at: Timestamp,
}
