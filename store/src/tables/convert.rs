//! Rows to values and back. A row that does not parse is an error, never skipped.

mod subjects;

use std::{fmt::Display, str::FromStr};

use serde::de::DeserializeOwned;
use serde_json::json;
use tiergate_audit::{ChainHead, RecordedDecision};
use tiergate_policies::{Attributes, Digest, Subject, Timestamp, capability::Ancestor};

use super::{
    audit_verdicts, chains, documents, grants, revocations, role_members, signing_keys, sources, tokens, workspaces,
};
use crate::{
    access::{Document, Grant, IssuedToken, Membership, Revocation, SigningKey, Source, Terms, Title, Workspace},
    error::StoreError,
};

pub(super) fn parse<T: FromStr<Err: Display>>(text: &str) -> Result<T, StoreError> {
    text.parse().map_err(StoreError::unreadable)
}

fn parse_optional<T: FromStr<Err: Display>>(text: Option<String>) -> Result<Option<T>, StoreError> {
    text.as_deref().map(parse).transpose()
}

/// PostgreSQL refuses a NUL in text, and would fail the commit for everyone in it.
pub(super) fn storable(text: &str) -> String {
    text.replace('\0', "\u{fffd}")
}

pub(crate) fn from_json<T: DeserializeOwned>(text: &str) -> Result<T, StoreError> {
    serde_json::from_str(text).map_err(StoreError::unreadable)
}

fn attributes_column(attributes: &Attributes) -> Option<String> {
    (!attributes.is_empty()).then(|| json!(attributes).to_string())
}

pub(super) fn optional_json<T: DeserializeOwned>(column: Option<String>) -> Result<Option<T>, StoreError> {
    column.as_deref().map(from_json).transpose()
}

pub(crate) fn digest(bytes: &[u8]) -> Result<Digest, StoreError> {
    bytes.try_into().map_err(|_| StoreError::unreadable(format!("a hash has {} bytes, not 32", bytes.len())))
}

impl From<&Workspace> for workspaces::Model {
    fn from(workspace: &Workspace) -> Self {
        Self {
            id: workspace.id.to_string(),
            external_id: workspace.external_id.as_deref().map(storable),
            name: storable(&workspace.name),
            owner: workspace.owner.to_string(),
            region: workspace.region.as_ref().map(ToString::to_string),
            created_at: workspace.created_at.millis(),
        }
    }
}

impl TryFrom<workspaces::Model> for Workspace {
    type Error = StoreError;

    fn try_from(row: workspaces::Model) -> Result<Self, StoreError> {
        let created_at = Timestamp::from_millis(row.created_at);
        Ok(Self {
            id: parse(&row.id)?,
            external_id: row.external_id,
            name: row.name,
            owner: parse(&row.owner)?,
            region: parse_optional(row.region)?,
            created_at,
        })
    }
}

impl From<&Membership> for role_members::Model {
    fn from(membership: &Membership) -> Self {
        Self {
            workspace: membership.workspace.to_string(),
            role: membership.role.to_string(),
            member: membership.subject.to_string(),
            expires_at: membership.expires_at.map(Timestamp::millis),
            reason: membership.reason.as_deref().map(storable),
        }
    }
}

impl TryFrom<role_members::Model> for Membership {
    type Error = StoreError;

    fn try_from(row: role_members::Model) -> Result<Self, StoreError> {
        Ok(Self {
            workspace: parse(&row.workspace)?,
            role: parse(&row.role)?,
            subject: parse(&row.member)?,
            expires_at: row.expires_at.map(Timestamp::from_millis),
            reason: row.reason,
        })
    }
}

impl From<&Document> for documents::Model {
    fn from(doc: &Document) -> Self {
        Self {
            id: doc.id.to_string(),
            owner: doc.owner.to_string(),
            doc_type: storable(&doc.doc_type),
            workspace: doc.workspace.as_ref().map(ToString::to_string),
            tiers: json!(doc.tiers).to_string(),
            removed_tiers: json!(doc.removed_tiers).to_string(),
            tier_order: doc.tier_order.as_ref().map(|order| json!(order).to_string()),
            labels: json!(doc.labels).to_string(),
            attributes: attributes_column(&doc.attributes),
            frozen: doc.frozen,
            frozen_by_operator: doc.frozen_by_operator,
            alias: doc.alias.as_ref().map(ToString::to_string),
            opaque_references: doc.opaque_references,
            reference_key: doc.reference_key.map(Vec::from),
            created_at: doc.created_at.millis(),
            expires_at: doc.expires_at.map(Timestamp::millis),
            title: doc.title.as_ref().map(|title| storable(&title.text)),
            title_author: doc.title.as_ref().map(|title| title.author.to_string()),
            renamed_at: doc.renamed_at.map(Timestamp::millis),
        }
    }
}

impl TryFrom<documents::Model> for Document {
    type Error = StoreError;

    fn try_from(row: documents::Model) -> Result<Self, StoreError> {
        let author = parse_optional(row.title_author)?.unwrap_or_else(Subject::nobody);
        Ok(Self {
            title: row.title.map(|text| Title { text, author }),
            renamed_at: row.renamed_at.map(Timestamp::from_millis),
            id: parse(&row.id)?,
            owner: parse(&row.owner)?,
            doc_type: row.doc_type,
            workspace: parse_optional(row.workspace)?,
            tiers: from_json(&row.tiers)?,
            removed_tiers: from_json(&row.removed_tiers)?,
            tier_order: row.tier_order.as_deref().map(from_json).transpose()?,
            labels: from_json(&row.labels)?,
            attributes: optional_json(row.attributes)?.unwrap_or_default(),
            frozen: row.frozen,
            frozen_by_operator: row.frozen_by_operator,
            alias: parse_optional(row.alias)?,
            opaque_references: row.opaque_references,
            reference_key: row.reference_key.as_deref().map(digest).transpose()?,
            created_at: Timestamp::from_millis(row.created_at),
            expires_at: row.expires_at.map(Timestamp::from_millis),
        })
    }
}

impl From<&Grant> for grants::Model {
    fn from(grant: &Grant) -> Self {
        Self {
            id: grant.id.to_string(),
            subject: grant.subject.to_string(),
            resource: grant.resource.to_string(),
            tier: grant.tier.to_string(),
            action: grant.action.to_string(),
            expires_at: grant.expires_at.map(Timestamp::millis),
            reason: grant.reason.as_deref().map(storable),
            granted_by: grant.granted_by.to_string(),
            created_at: grant.created_at.millis(),
        }
    }
}

impl TryFrom<grants::Model> for Grant {
    type Error = StoreError;

    fn try_from(row: grants::Model) -> Result<Self, StoreError> {
        Ok(Self {
            id: parse(&row.id)?,
            subject: parse(&row.subject)?,
            resource: parse(&row.resource)?,
            tier: parse(&row.tier)?,
            action: parse(&row.action)?,
            expires_at: row.expires_at.map(Timestamp::from_millis),
            reason: row.reason,
            granted_by: parse(&row.granted_by)?,
            created_at: Timestamp::from_millis(row.created_at),
        })
    }
}

impl From<&IssuedToken> for tokens::Model {
    fn from(token: &IssuedToken) -> Self {
        Self {
            id: token.token_id.to_string(),
            subject: token.subject.to_string(),
            rate_class: token.rate_class.to_string(),
            issued_by: token.issued_by.to_string(),
            issued_at: token.issued_at.millis(),
            expires_at: token.expires_at.millis(),
        }
    }
}

impl TryFrom<tokens::Model> for IssuedToken {
    type Error = StoreError;

    fn try_from(row: tokens::Model) -> Result<Self, StoreError> {
        Ok(Self {
            token_id: parse(&row.id)?,
            subject: parse(&row.subject)?,
            rate_class: parse(&row.rate_class)?,
            issued_by: parse(&row.issued_by)?,
            issued_at: Timestamp::from_millis(row.issued_at),
            expires_at: Timestamp::from_millis(row.expires_at),
        })
    }
}

impl From<&Source> for sources::Model {
    fn from(source: &Source) -> Self {
        Self {
            id: source.id.to_string(),
            subject: source.subject.to_string(),
            secret_hash: source.secret_hash.to_vec(),
            refresh_hash: source.refresh_hash.map(Vec::from),
            terms: json!(source.terms).to_string(),
            access_version: source.access_version.cast_signed(),
            created_at: source.created_at.millis(),
            expires_at: source.expires_at.map(Timestamp::millis),
            revoked_at: source.revoked_at.map(Timestamp::millis),
            last_used_at: None,
            login: source.login.as_ref().map(|login| json!(login).to_string()),
            ancestors: (!source.ancestors.is_empty()).then(|| json!(source.ancestors).to_string()),
        }
    }
}

impl TryFrom<sources::Model> for Source {
    type Error = StoreError;

    fn try_from(row: sources::Model) -> Result<Self, StoreError> {
        let mut source = Self {
            id: parse(&row.id)?,
            subject: parse(&row.subject)?,
            secret_hash: digest(&row.secret_hash)?,
            refresh_hash: row.refresh_hash.as_deref().map(digest).transpose()?,
            terms: from_json(&row.terms)?,
            login: optional_json(row.login)?,
            ancestors: optional_json(row.ancestors)?.unwrap_or_default(),
            access_version: row.access_version.cast_unsigned(),
            created_at: Timestamp::from_millis(row.created_at),
            expires_at: row.expires_at.map(Timestamp::from_millis),
            revoked_at: row.revoked_at.map(Timestamp::from_millis),
        };
        if let Terms::ApiToken { parents, .. } = &mut source.terms
            && !parents.is_empty()
        {
            source.ancestors.push(Ancestor {
                subject: source.subject.clone(),
                access_version: source.access_version,
                issued_at: source.created_at,
                source: None,
                block_ids: std::mem::take(parents),
            });
        }
        Ok(source)
    }
}

impl From<&SigningKey> for signing_keys::Model {
    fn from(key: &SigningKey) -> Self {
        Self {
            id: key.id.into(),
            created_at: key.created_at.millis(),
            retires_at: key.retires_at.map(Timestamp::millis),
        }
    }
}

impl TryFrom<signing_keys::Model> for SigningKey {
    type Error = StoreError;

    fn try_from(row: signing_keys::Model) -> Result<Self, StoreError> {
        Ok(Self {
            id: row.id.try_into().map_err(StoreError::unreadable)?,
            created_at: Timestamp::from_millis(row.created_at),
            retires_at: row.retires_at.map(Timestamp::from_millis),
        })
    }
}

impl From<&Revocation> for revocations::Model {
    fn from(revocation: &Revocation) -> Self {
        Self {
            id: revocation.id.cast_signed(),
            token_id: revocation.token_id.as_ref().map(ToString::to_string),
            subject: revocation.subject.as_ref().map(ToString::to_string),
            delegator: revocation.delegator.as_ref().map(ToString::to_string),
            revoked_by: revocation.revoked_by.to_string(),
            created_at: revocation.created_at.millis(),
        }
    }
}

impl TryFrom<revocations::Model> for Revocation {
    type Error = StoreError;

    fn try_from(row: revocations::Model) -> Result<Self, StoreError> {
        Ok(Self {
            id: row.id.cast_unsigned(),
            token_id: parse_optional(row.token_id)?,
            subject: parse_optional(row.subject)?,
            delegator: parse_optional(row.delegator)?,
            revoked_by: parse(&row.revoked_by)?,
            created_at: Timestamp::from_millis(row.created_at),
        })
    }
}

impl audit_verdicts::Model {
    pub(crate) fn new(id: i64, verdict: RecordedDecision) -> Self {
        Self {
            id,
            subject: verdict.subject,
            delegator: verdict.delegator,
            token_id: verdict.token_id,
            operation: verdict.operation,
            action: verdict.action,
            resource: verdict.resource,
            decision: verdict.decision,
            reason: verdict.reason,
            policies: verdict.policies,
            policy_version: verdict.policy_version.cast_signed(),
            policy_hash: verdict.policy_hash.to_vec(),
            inputs_hash: verdict.inputs_hash.to_vec(),
        }
    }
}

impl TryFrom<audit_verdicts::Model> for RecordedDecision {
    type Error = StoreError;

    fn try_from(row: audit_verdicts::Model) -> Result<Self, StoreError> {
        Ok(Self {
            subject: row.subject,
            delegator: row.delegator,
            token_id: row.token_id,
            operation: row.operation,
            action: row.action,
            resource: row.resource,
            decision: row.decision,
            reason: row.reason,
            policies: row.policies,
            policy_version: row.policy_version.cast_unsigned(),
            policy_hash: digest(&row.policy_hash)?,
            inputs_hash: digest(&row.inputs_hash)?,
        })
    }
}

impl chains::Model {
    pub(crate) fn head(&self) -> Result<ChainHead, StoreError> {
        Ok(ChainHead { seq: self.seq.cast_unsigned(), hash: digest(&self.hash)? })
    }
}
