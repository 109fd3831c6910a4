//! Carries out a restore or a revert on the call's tier, and says what it did.

use schemars::JsonSchema;
use serde::Serialize;
use tiergate_policies::AccessRequest;
use tiergate_sync_core::{
    LoroDoc, Part, RoomError,
    content::compare::Change,
    history::{Rewriting, SkipReason, Skipped},
};

use super::rewrite::{ContentRewrite, Rewritten};
use crate::{
    error::ApiError,
    handler::{Call, Reply},
};

/// What a restore or a revert did, or with `dryRun` would do.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "HistoryOutcome")]
pub(crate) struct Outcome {
    /// False if the content was as it should be already.
    changed: bool,
    /// For a revert, how many edits were found to undo.
    edits: u32,
    changes: Vec<Change>,
    /// What was left as it is.
    skipped: Vec<SkippedWork>,
}

#[derive(Serialize, JsonSchema)]
struct SkippedWork {
    reason: SkipReason,
    count: usize,
    message: &'static str,
}

/// One restore or revert.
pub(super) struct HistoryEdit {
    /// It is decided again with the edit's arguments, if a policy reads those.
    pub request: AccessRequest,
    pub is_dry_run: bool,
    pub edits: u32,
}

pub(super) async fn carry_out(
    call: &mut Call<'_>,
    HistoryEdit { request, is_dry_run, edits }: HistoryEdit,
    rewrite: impl FnOnce(&LoroDoc, &Rewriting) -> Result<Skipped, RoomError>,
) -> Result<Reply, ApiError> {
    let mut open = call.open(call.target, &Part::Content).await?;
    let content = ContentRewrite { tier: call.target, requests: vec![request], under: None, is_dry_run };
    let Rewritten { changed, changes, skipped } = content.apply(call, &mut *open, rewrite)?;
    let skipped = skipped.counts().map(|(reason, count)| SkippedWork { reason, count, message: reason.message() });
    Ok(Reply::ok(Outcome { changed, edits, changes, skipped: skipped.collect() }).holding(open))
}
