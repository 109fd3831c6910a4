//! The credentials that another was obtained with.

use serde::{Deserialize, Serialize};

use super::Capability;
use crate::model::{SourceId, Subject, Timestamp, TokenId};

/// What it takes to tell whether a credential has been revoked. Whatever it obtained then ends too.
///
/// An attenuated Biscuit needs none of its own, because it still has its parent's blocks.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Ancestor {
    pub subject: Subject,
    pub access_version: u64,
    pub issued_at: Timestamp,
    /// The session, API token or link that it is, or is derived from.
    pub source: Option<SourceId>,
    pub block_ids: Vec<TokenId>,
}

impl Ancestor {
    /// Each decision checks every ancestor, and a Biscuit has to carry them.
    pub const MAX_PER_CREDENTIAL: usize = 16;

    pub fn of(token: &Capability) -> Self {
        let root = &token.claims.root;
        Self {
            subject: root.subject.clone(),
            access_version: root.access_version,
            issued_at: root.issued_at,
            source: root.source.clone(),
            block_ids: token.block_ids.clone(),
        }
    }
}
