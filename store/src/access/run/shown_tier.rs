//! One tier that a run has been shown.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tiergate_policies::{DocId, OpenTo, RankedTier, Shown, TierTag, Timestamp, WorkspaceId};

/// A tier that a run has been shown, with its facts as they were then. Showing it again can only make them stricter.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ShownTier {
    pub document: DocId,
    pub tier: TierTag,
    /// Its place among its document's tiers. The least restricted has 0.
    pub rank: u32,
    /// Its name, and those of the less restricted tiers of its document.
    pub at_least: BTreeSet<TierTag>,
    /// More than one if the document was moved between two reads.
    pub workspaces: BTreeSet<WorkspaceId>,
    pub labels: BTreeSet<String>,
    /// Who could read it without a grant of their own, each time that it was shown.
    pub open_to: OpenTo,
    /// Whether someone outside the user's workspace wrote what was shown.
    pub outside_text: bool,
    /// Whether only the document's title was shown, which counts as its first tier.
    pub title_only: bool,
    pub first_shown_at: Timestamp,
}

impl ShownTier {
    /// The stricter of each fact.
    pub(super) fn merged_with(&self, later: &Self) -> Self {
        Self {
            document: self.document.clone(),
            tier: self.tier.clone(),
            rank: self.rank.max(later.rank),
            at_least: &self.at_least | &later.at_least,
            workspaces: &self.workspaces | &later.workspaces,
            labels: &self.labels | &later.labels,
            open_to: self.open_to.common_with(&later.open_to),
            outside_text: self.outside_text || later.outside_text,
            title_only: self.title_only && later.title_only,
            first_shown_at: self.first_shown_at,
        }
    }

    pub(super) fn add_to(&self, summary: &mut Shown) {
        summary.documents.insert(self.document.clone());
        summary.workspaces.extend(self.workspaces.iter().cloned());
        summary.labels.extend(self.labels.iter().cloned());
        summary.tiers.insert(self.tier.clone());
        summary.at_least.extend(self.at_least.iter().cloned());
        if summary.strictest_tier.as_ref().is_none_or(|strictest| strictest.rank < self.rank) {
            summary.strictest_tier = Some(RankedTier { tag: self.tier.clone(), rank: self.rank });
        }
        summary.open_to = summary.open_to.common_with(&self.open_to);
        summary.outside_text |= self.outside_text;
    }
}
