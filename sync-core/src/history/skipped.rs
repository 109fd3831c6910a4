//! What a restore or a revert left as it is, and why.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Serialize;

/// Why a part of a restore or a revert was not carried out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum SkipReason {
    ChangedLater,
    HoldsLaterWork,
    BlockDeleted,
    Erased,
    Unsupported,
    MaybeMoved,
}

impl SkipReason {
    pub fn message(self) -> &'static str {
        match self {
            Self::ChangedLater => {
                "attributes, marks or places of blocks were changed again later, and keep the later value"
            }
            Self::HoldsLaterWork => {
                "blocks that the edits created hold other work, and stay with only that work in them"
            }
            Self::BlockDeleted => "deleted or moved content belongs in a block that someone else has deleted since",
            Self::MaybeMoved => {
                "a later edit may have moved text to another block; it was not followed there, so check that block"
            }
            Self::Erased => "characters or blocks were written by a user who has been erased, and do not come back",
            Self::Unsupported => "ops on a counter, a movable list or an unknown kind of container cannot be undone",
        }
    }
}

/// How many things were skipped for each reason.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Skipped(BTreeMap<SkipReason, usize>);

impl Skipped {
    pub(super) fn add(&mut self, reason: SkipReason, count: usize) {
        if count > 0 {
            *self.0.entry(reason).or_default() += count;
        }
    }

    pub fn counts(&self) -> impl Iterator<Item = (SkipReason, usize)> {
        self.0.iter().map(|(reason, count)| (*reason, *count))
    }
}
