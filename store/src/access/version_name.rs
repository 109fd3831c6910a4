//! The name that a user has given to a version of a tier.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tiergate_policies::{Author, DocId, Subject, TierTag, Timestamp};

use super::{Access, Change};

/// A version of a tier, by the decision that stored its last edit.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct VersionKey {
    pub document: DocId,
    pub tier: TierTag,
    pub edit: u64,
}

impl VersionKey {
    /// The key of its row in the table.
    pub(crate) fn row_id(&self) -> String {
        format!("{}/{}/{}", self.document, self.tier, self.edit)
    }
}

/// A named version. It has all that is needed to list and to read it once its audit rows are pruned.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct VersionName {
    pub key: VersionKey,
    pub name: String,
    pub named_by: Author,
    /// Loro's frontiers of the version, encoded.
    pub frontiers: Vec<u8>,
    pub first_edit: u64,
    pub started_at: Timestamp,
    pub time: Timestamp,
    pub edits: u64,
    pub kind: String,
    pub authors: Vec<String>,
}

impl VersionName {
    fn was_given_by(&self, user: &Subject) -> bool {
        self.named_by.as_str() == user.as_str() || self.named_by.delegator().as_ref() == Some(user)
    }
}

impl Access {
    /// The named versions of one tier, oldest first.
    pub fn version_names(&self, doc: &DocId, tag: &TierTag) -> impl DoubleEndedIterator<Item = &Arc<VersionName>> {
        let key = |edit| VersionKey { document: doc.clone(), tier: tag.clone(), edit };
        self.version_names.range(key(0)..=key(u64::MAX)).map(|(_, name)| name)
    }

    /// Adds to `changes` the removal of each name whose tier they delete, or whose giver they erase.
    pub fn remove_obsolete_version_names(&self, changes: &mut Vec<Change>) {
        let is_erasure = changes.iter().any(|change| matches!(change, Change::PutErasure(_)));
        let mut obsolete = Vec::new();
        for change in changes.iter() {
            match change {
                Change::RemoveDocument(id, tags) => {
                    obsolete.extend(tags.iter().flat_map(|tag| self.version_names(id, tag)));
                }
                Change::RemoveTier(id, tag) => obsolete.extend(self.version_names(id, tag)),
                Change::RemoveUser(user) if is_erasure => {
                    obsolete.extend(self.version_names.values().filter(|name| name.was_given_by(user)));
                }
                _ => {}
            }
        }
        changes.extend(obsolete.into_iter().map(|name| Change::RemoveVersionName(name.key.clone())));
    }
}
