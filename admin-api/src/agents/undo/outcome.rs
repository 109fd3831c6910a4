//! What an undo did in each tier, and what it left.

use std::collections::BTreeMap;

use http::StatusCode;
use schemars::JsonSchema;
use serde::Serialize;
use tiergate_policies::{DocId, IntentId, Reason, TierTag};
use tiergate_sync_core::{
    content::compare::Change,
    history::{SkipReason, Skipped},
};

use super::work::{TierKey, Work};
use crate::error::ApiError;

/// What the undo of a run did, or with `dryRun` would do.
#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct RunUndo {
    pub dry_run: bool,
    /// Whether the run can make no more calls.
    pub ended: bool,
    /// False if something that the run changed stays as it is. The tiers and `lostCalls` say what.
    pub complete: bool,
    pub declined_intents: Vec<IntentId>,
    /// The run's intents that the caller may not decline. Nobody can confirm them once the run has ended.
    pub pending_intents: usize,
    /// The calls that cannot be undone because the log's retention has deleted their rows.
    pub lost_calls: u64,
    /// Each tier that the run changed.
    pub tiers: Vec<TierUndo>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct TierUndo {
    document: DocId,
    tier: TierTag,
    status: Status,
    /// How many edits the run made in the tier.
    edits: u32,
    /// How its content changed.
    changes: Vec<Change>,
    removed_comments: usize,
    withdrawn_suggestions: usize,
    /// What was left as it is.
    skipped: Vec<LeftWork>,
    /// Why nothing in the tier was undone.
    refusal: Option<Refusal>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "TierUndoStatus")]
enum Status {
    Undone,
    Unchanged,
    Partial,
    Refused,
    Gone,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "TierUndoRefusal")]
struct Refusal {
    reason: Reason,
    message: String,
}

#[derive(Serialize, JsonSchema)]
struct LeftWork {
    reason: LeftReason,
    count: usize,
    message: &'static str,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, JsonSchema)]
#[serde(untagged)]
enum LeftReason {
    ByRevert(SkipReason),
    ByUndo(Left),
}

/// Why an undo leaves something that a revert is not asked about.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[schemars(rename = "UndoSkipReason")]
pub(super) enum Left {
    MovedBlock,
    Irreversible,
    AnsweredThread,
    ChangedComment,
}

impl LeftReason {
    fn message(self) -> &'static str {
        match self {
            Self::ByRevert(reason) => reason.message(),
            Self::ByUndo(Left::MovedBlock) => {
                "blocks were moved to or from a tier that cannot be undone, and stay there"
            }
            Self::ByUndo(Left::Irreversible) => {
                "a rollback, or the rejection of another's suggestion, cannot be undone"
            }
            Self::ByUndo(Left::AnsweredThread) => "threads that the run started have others' replies, and stay",
            Self::ByUndo(Left::ChangedComment) => "the run edited or deleted earlier comments, which do not come back",
        }
    }
}

/// What has been undone in one tier so far.
#[derive(Default)]
pub(super) struct Done {
    pub changes: Vec<Change>,
    pub removed_comments: usize,
    pub withdrawn_suggestions: usize,
    left: BTreeMap<LeftReason, usize>,
}

impl Done {
    pub fn leave(&mut self, reason: Left, count: usize) {
        if count > 0 {
            *self.left.entry(LeftReason::ByUndo(reason)).or_default() += count;
        }
    }

    pub fn skip(&mut self, skipped: &Skipped) {
        for (reason, count) in skipped.counts() {
            *self.left.entry(LeftReason::ByRevert(reason)).or_default() += count;
        }
    }
}

impl TierUndo {
    pub(super) fn done((document, tier): TierKey, work: &Work, done: Done, has_changed: bool) -> Self {
        let Done { changes, removed_comments, withdrawn_suggestions, left } = done;
        let status = match has_changed {
            _ if !left.is_empty() => Status::Partial,
            true => Status::Undone,
            false => Status::Unchanged,
        };
        let skipped = left.into_iter().map(|(reason, count)| LeftWork { reason, count, message: reason.message() });
        Self {
            document,
            tier,
            status,
            edits: work.edits,
            changes,
            removed_comments,
            withdrawn_suggestions,
            skipped: skipped.collect(),
            refusal: None,
        }
    }

    pub(super) fn refused(key: TierKey, work: &Work, error: &ApiError) -> Self {
        let (status, message) = match error.status {
            StatusCode::NOT_FOUND => (Status::Gone, "the tier has been deleted, or you may not read it".to_owned()),
            _ => (Status::Refused, error.message.clone()),
        };
        let refusal = Some(Refusal { reason: error.reason, message });
        Self { status, refusal, ..Self::done(key, work, Done::default(), false) }
    }

    pub(super) fn is_complete(&self) -> bool {
        matches!(self.status, Status::Undone | Status::Unchanged)
    }
}
