//! Carries out a restore or a revert as an edit in the caller's name, and says what it did.

use schemars::JsonSchema;
use serde::Serialize;
use tiergate_policies::{AccessRequest, Arguments};
use tiergate_rooms::{Staged, attribution, peer_author};
use tiergate_sync_core::{
    LoroDoc, Part, RoomError, author_of,
    content::compare::{Change, compare},
    history::{Rewriting, SkipReason, Skipped},
    shapes,
};
use tokio::task::block_in_place;

use crate::{
    error::ApiError,
    handler::{Call, OpenTier, Reply, ServerEdit},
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
    let schema = call.schema_of(call.target);
    let mut open = call.open(call.target, &Part::Content).await?;
    let how = rewriting(call, &mut *open);
    let edit = |doc: &LoroDoc| {
        let ops_before = doc.len_ops();
        let before = shapes::read(doc, None, schema)?;
        let skipped = rewrite(doc, &how)?;
        let skipped = skipped.counts().map(|(reason, count)| SkippedWork { reason, count, message: reason.message() });
        let changes = compare(&before, &shapes::read(doc, None, schema)?);
        Ok(Outcome { changed: doc.len_ops() != ops_before, edits, changes, skipped: skipped.collect() })
    };
    let writing = ServerEdit { tier: call.target.clone(), part: Part::Content, tool: None, under: None };
    if is_dry_run {
        let edit = call.keeping_fit(&writing, edit);
        let author = peer_author(call.credential());
        let (_, outcome) = block_in_place(|| open.tier().draft(&Part::Content, &author, "", edit))?;
        return Ok(Reply::ok(outcome).holding(open));
    }

    // Two nodes must not each bring the same text back.
    open.claim_whole();
    let outcome = call.write(&mut *open, writing, edit)?;
    if let Some((Staged::Edit { edit, .. }, _)) = open.staged().last()
        && let Some(edit) = call.edit_arguments(edit).edit
    {
        let own = request.arguments.as_deref().cloned().unwrap_or_default();
        call.require_with(request.action, request.target, Arguments { edit: Some(edit), ..own })?;
    }
    Ok(Reply::ok(outcome).holding(open))
}

fn rewriting(call: &Call<'_>, open: &mut dyn OpenTier) -> Rewriting {
    let access = call.store.index().read();
    let is_erased = |name: &str| author_of(name).rsplit('@').next().is_some_and(|user| access.alias_of(user).is_some());
    let erased = open.tier().authors().filter(|(_, name)| is_erased(name)).map(|(peer, _)| peer).collect();
    Rewriting { note: attribution(call.credential(), None), erased }
}
