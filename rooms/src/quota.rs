//! What one user may store and send.

use std::{fmt, num::NonZeroU64};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tiergate_policies::Subject;
use tiergate_store::{Access, DocUsage, UserLimits};

/// The quotas and rates of one user.
#[derive(Debug, Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default, rename_all(serialize = "camelCase"))]
pub struct Allowance {
    pub max_documents: u64,
    pub max_document_size: u64,
    pub max_total_storage: u64,
    pub connections_per_minute: NonZeroU64,
    pub documents_per_hour: NonZeroU64,
    pub bytes_per_minute: NonZeroU64,
}

impl Default for Allowance {
    fn default() -> Self {
        let rate = |amount| NonZeroU64::new(amount).unwrap_or(NonZeroU64::MIN);
        Self {
            max_documents: 10_000,
            max_document_size: 10 << 20,
            max_total_storage: 1 << 30,
            connections_per_minute: rate(100),
            documents_per_hour: rate(1000),
            bytes_per_minute: rate(100 << 20),
        }
    }
}

impl Allowance {
    /// These defaults, with what was set for `subject` in their place.
    pub fn of(self, access: &Access, subject: &Subject) -> Self {
        access.users().get(subject).map_or(self, |user| self.with(user.limits))
    }

    /// These defaults, with `own` in their place.
    pub fn with(self, own: UserLimits) -> Self {
        Self {
            max_documents: own.max_documents.unwrap_or(self.max_documents),
            max_document_size: own.max_document_size.unwrap_or(self.max_document_size),
            max_total_storage: own.max_total_storage.unwrap_or(self.max_total_storage),
            connections_per_minute: own.connections_per_minute.unwrap_or(self.connections_per_minute),
            documents_per_hour: own.documents_per_hour.unwrap_or(self.documents_per_hour),
            bytes_per_minute: own.bytes_per_minute.unwrap_or(self.bytes_per_minute),
        }
    }

    /// Whether a document of this owner may grow by `bytes`.
    pub fn fits(self, usage: &DocUsage, bytes: u64) -> Result<(), Quota> {
        Quota::check("maxDocumentSize", usage.bytes(), bytes, self.max_document_size)?;
        Quota::check("maxTotalStorage", usage.owners_bytes(), bytes, self.max_total_storage)
    }
}

/// A quota that a call would exceed.
#[derive(Debug, Clone, Copy, Serialize, JsonSchema)]
pub struct Quota {
    pub quota: &'static str,
    /// Only the owner is told: it counts tiers and documents that others may not see.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub current: Option<u64>,
    pub limit: u64,
}

impl Quota {
    pub fn check(quota: &'static str, current: u64, added: u64, limit: u64) -> Result<(), Self> {
        if current.saturating_add(added) > limit { Err(Self { quota, current: Some(current), limit }) } else { Ok(()) }
    }

    pub fn told_to_owner(self, is_owner: bool) -> Self {
        Self { current: self.current.filter(|_| is_owner), ..self }
    }
}

impl fmt::Display for Quota {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "this would exceed the owner's {} of {}; an operator can raise it", self.quota, self.limit)
    }
}
