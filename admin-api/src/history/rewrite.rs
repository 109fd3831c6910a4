//! Rewrites one tier's content from its history, as an edit in the caller's name.

use tiergate_policies::{AccessRequest, Arguments, Target};
use tiergate_rooms::{Staged, attribution, edit_arguments, peer_author};
use tiergate_store::Record;
use tiergate_sync_core::{
    LoroDoc, Part, RoomError, author_of,
    content::compare::{Change, compare},
    history::{Rewriting, Skipped},
    shapes,
};
use tokio::task::block_in_place;

use crate::{
    error::ApiError,
    handler::{Call, OpenTier, ServerEdit},
};

/// A restore or a revert in one tier.
pub(crate) struct ContentRewrite<'a> {
    pub tier: &'a Target,
    /// They are decided again with the edit's arguments, if a policy reads those.
    pub requests: Vec<AccessRequest>,
    /// The decision that allows the edit, unless that is the call's own.
    pub under: Option<Record>,
    pub is_dry_run: bool,
}

/// What a [`ContentRewrite`] did.
pub(crate) struct Rewritten {
    pub changed: bool,
    pub changes: Vec<Change>,
    pub skipped: Skipped,
}

impl ContentRewrite<'_> {
    pub fn apply(
        self,
        call: &mut Call<'_>,
        open: &mut dyn OpenTier,
        rewrite: impl FnOnce(&LoroDoc, &Rewriting) -> Result<Skipped, RoomError>,
    ) -> Result<Rewritten, ApiError> {
        let schema = call.schema_of(self.tier);
        let how = rewriting(call, open);
        let edit = |doc: &LoroDoc| {
            let ops_before = doc.len_ops();
            let before = shapes::read(doc, None, schema)?;
            let skipped = rewrite(doc, &how)?;
            let changes = compare(&before, &shapes::read(doc, None, schema)?);
            Ok(Rewritten { changed: doc.len_ops() != ops_before, changes, skipped })
        };
        let writing = ServerEdit { tier: self.tier.clone(), part: Part::Content, tool: None, under: self.under };
        if self.is_dry_run {
            let edit = call.keeping_fit(&writing, edit);
            let author = peer_author(call.credential());
            let (_, rewritten) = block_in_place(|| open.tier().draft(&Part::Content, &author, "", edit))?;
            return Ok(rewritten);
        }

        // Two nodes must not each bring the same text back.
        open.claim_whole();
        let staged_before = open.staged().len();
        let rewritten = call.write(open, writing, edit)?;
        if let Some((Staged::Edit { edit, .. }, _)) = open.staged().get(staged_before)
            && call.host.reads_edits()
        {
            let edit = edit_arguments(edit.kinds, edit.text).edit;
            for request in self.requests {
                let own = request.arguments.as_deref().cloned().unwrap_or_default();
                call.require_with(request.action, request.target, Arguments { edit: edit.clone(), ..own })?;
            }
        }
        Ok(rewritten)
    }
}

pub(crate) fn rewriting(call: &Call<'_>, open: &mut dyn OpenTier) -> Rewriting {
    let access = call.store.index().read();
    let is_erased = |name: &str| author_of(name).rsplit('@').next().is_some_and(|user| access.alias_of(user).is_some());
    let erased = open.tier().authors().filter(|(_, name)| is_erased(name)).map(|(peer, _)| peer).collect();
    Rewriting { note: attribution(call.credential(), None), erased }
}
