//! What an agent has been shown and has changed since its user delegated to it.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{DocId, TierTag, WorkspaceId, string_enum};

/// An agent's run, as a policy sees it in `principal.run`.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RunFacts {
    pub shown: Shown,
    /// `None` if no policy reads it. A decision then outlasts the run's next edit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub changed: Option<Changed>,
}

/// A run that has done nothing yet.
impl Default for RunFacts {
    fn default() -> Self {
        Self { shown: Shown::default(), changed: Some(Changed::default()) }
    }
}

/// All that a run has been shown, taken together.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct Shown {
    pub documents: BTreeSet<DocId>,
    /// The workspaces of those documents.
    pub workspaces: BTreeSet<WorkspaceId>,
    /// The labels of those documents.
    pub labels: BTreeSet<String>,
    /// The names of the tiers.
    pub tiers: BTreeSet<TierTag>,
    /// Their names, and those of the less restricted tiers of their documents.
    pub at_least: BTreeSet<TierTag>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub strictest_tier: Option<RankedTier>,
    /// Who could read every one of the tiers without a grant of their own.
    pub open_to: OpenTo,
    /// Whether someone outside the user's workspace wrote in one of the tiers.
    pub outside_text: bool,
}

/// Nothing has been shown, so nothing is kept from anyone.
impl Default for Shown {
    fn default() -> Self {
        Self {
            documents: BTreeSet::new(),
            workspaces: BTreeSet::new(),
            labels: BTreeSet::new(),
            tiers: BTreeSet::new(),
            at_least: BTreeSet::new(),
            strictest_tier: None,
            open_to: OpenTo::everyone(),
            outside_text: false,
        }
    }
}

string_enum!(
    /// A field of [`Shown`] that grows with the number of documents.
    RunList, "list of a run", {
        Documents = "documents",
        Workspaces = "workspaces",
        Labels = "labels",
    }
);

impl Shown {
    /// A copy in which these lists are empty.
    pub fn without(&self, lists: &[RunList]) -> Self {
        fn unless<T: Clone>(is_left_out: bool, list: &BTreeSet<T>) -> BTreeSet<T> {
            if is_left_out { BTreeSet::new() } else { list.clone() }
        }
        Self {
            documents: unless(lists.contains(&RunList::Documents), &self.documents),
            workspaces: unless(lists.contains(&RunList::Workspaces), &self.workspaces),
            labels: unless(lists.contains(&RunList::Labels), &self.labels),
            tiers: self.tiers.clone(),
            at_least: self.at_least.clone(),
            strictest_tier: self.strictest_tier.clone(),
            open_to: self.open_to.clone(),
            outside_text: self.outside_text,
        }
    }
}

/// A tier's name, and its place among its document's tiers. The least restricted has 0.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RankedTier {
    pub tag: TierTag,
    pub rank: u32,
}

/// Who can read a tier without a grant of their own. The default is nobody.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct OpenTo {
    /// A grant to `public` or to `anonymous` reaches it.
    pub public: bool,
    /// The IDs of the share links that reach it.
    pub links: BTreeSet<String>,
}

impl OpenTo {
    pub fn everyone() -> Self {
        Self { public: true, links: BTreeSet::new() }
    }

    /// Who can read both.
    pub fn common_with(&self, other: &Self) -> Self {
        match (self.public, other.public) {
            (true, true) => Self::everyone(),
            (true, false) => other.clone(),
            (false, true) => self.clone(),
            (false, false) => Self { public: false, links: &self.links & &other.links },
        }
    }
}

/// All that a run has changed, in content, comments and suggestions.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Changed {
    /// Characters of text.
    pub inserted: u64,
    pub deleted: u64,
    pub documents: BTreeSet<DocId>,
    /// The calls and batches that changed something.
    pub calls: u64,
}

impl Changed {
    pub fn add(&mut self, more: &Self) {
        self.inserted = self.inserted.saturating_add(more.inserted);
        self.deleted = self.deleted.saturating_add(more.deleted);
        self.documents.extend(more.documents.iter().cloned());
        self.calls = self.calls.saturating_add(more.calls);
    }
}
