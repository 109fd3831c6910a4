//! Undoes a run's work in one tier. Each step is decided as it would be if the caller took it alone.

use std::collections::BTreeSet;

use tiergate_policies::{AccessRequest, Action, DocKind, Piece, RevertArguments, Target};
use tiergate_rooms::{Staged, attribution, peer_author};
use tiergate_sync_core::{
    LoroDoc, Part, Withdrawal, author_of,
    comments::CommentStep,
    history::{self, OpSet},
};
use tokio::task::block_in_place;

use super::{
    outcome::{Done, Left},
    work::Work,
};
use crate::{
    error::ApiError,
    handler::{Call, OpenTier, ServerEdit},
    history::{ContentRewrite, rewriting},
};

/// Well within what one batch may touch, where each step can count twice.
const COMMENT_STEPS_PER_EDIT: usize = 200;

/// After an error, nothing of the tier has been undone.
pub(super) async fn undo(
    call: &mut Call<'_>,
    tier: &Target,
    work: &Work,
) -> Result<(Box<dyn OpenTier>, Done), ApiError> {
    call.require(Action::Read, tier.clone())?;
    if tier.tier().is_some_and(|(doc, _)| doc.kind() == DocKind::Ephemeral) {
        return Err(ApiError::conflict("an ephemeral document keeps no history"));
    }
    let mut open = call.open(tier, &Part::Content).await?;
    // Two nodes must not each bring the same text back.
    open.claim_whole();
    let mut done = Done::default();
    done.leave(Left::MovedBlock, work.held_back);
    done.leave(Left::Irreversible, work.irreversible);

    let mut undoing = TierUndoing { call, open: &mut *open, tier, done };
    for owner in &work.forks {
        undoing.withdraw(owner, &work.content).await?;
    }
    undoing.revert(work)?;
    undoing.take_back_comments(&work.comments).await?;
    let done = undoing.done;
    Ok((open, done))
}

struct TierUndoing<'a, 'c> {
    call: &'a mut Call<'c>,
    open: &'a mut dyn OpenTier,
    tier: &'a Target,
    done: Done,
}

impl TierUndoing<'_, '_> {
    fn on_tier(&self, action: Action) -> AccessRequest {
        AccessRequest::new(action, self.tier.clone())
    }

    fn revert(&mut self, work: &Work) -> Result<(), ApiError> {
        let ops = work.content.within(&self.open.tier().version()).spans();
        if ops.is_empty() {
            return Ok(());
        }
        // The run may have accepted suggestions, whose ops stay their authors'.
        let peers: BTreeSet<_> = ops.iter().map(|span| span.peer).collect();
        let authors = self.open.tier().authors().filter(|(peer, _)| peers.contains(peer));
        let authors: BTreeSet<_> = authors.map(|(_, name)| author_of(name)).collect();

        let under = self.call.demand(&self.on_tier(Action::Write))?;
        self.call.require(Action::HistoryRead, self.tier.clone())?;
        let mut requests = Vec::new();
        for author in authors {
            let since = work.since.unwrap_or(self.call.now);
            let arguments = RevertArguments { author: author.parse()?, since, edits: work.edits };
            let request = self.on_tier(Action::HistoryRevert).with(arguments);
            let record = self.call.demand(&request)?;
            self.call.also.push(record);
            requests.push(request);
        }
        let rewrite = ContentRewrite { tier: self.tier, requests, under: Some(under), is_dry_run: false };
        let rewritten = rewrite.apply(self.call, self.open, |doc, how| history::revert(doc, &ops, how))?;
        self.done.changes = rewritten.changes;
        self.done.skip(&rewritten.skipped);
        Ok(())
    }

    /// All runs of one agent's name share a fork.
    async fn withdraw(&mut self, owner: &str, ops: &OpSet) -> Result<(), ApiError> {
        let part = Part::Fork(owner.to_owned());
        self.open.load(&part).await?;
        let author = peer_author(self.call.credential());
        let how = rewriting(self.call, self.open);
        let suggestion = self.tier.piece(Piece::Suggestion(owner.parse()?));
        let rejection = AccessRequest::new(Action::SuggestionReject, suggestion);

        match block_in_place(|| self.open.tier().withdrawal(owner, ops, &author, &how))? {
            Withdrawal::Nothing => return Ok(()),
            Withdrawal::Whole => {
                let under = self.call.demand(&rejection)?;
                let peers = self.open.tier().reject(owner)?;
                self.open.stage(Staged::Reject { fork: owner.to_owned(), peers }, Some(under))?;
            }
            Withdrawal::Part { draft, skipped } => {
                self.done.skip(&skipped);
                let record = self.call.demand(&rejection)?;
                self.call.also.push(record);
                // The log would list an edit under the rejection as the end of the whole suggestion.
                let under = self.call.demand(&self.on_tier(Action::Suggest))?;
                let Some(edit) = block_in_place(|| self.open.tier().adopt(&part, &author, draft))? else {
                    return Ok(());
                };
                let by = Some(attribution(self.call.credential(), None));
                self.open.stage(Staged::Edit { part, author, edit, by }, Some(under))?;
            }
        }
        self.done.withdrawn_suggestions += 1;
        Ok(())
    }

    async fn take_back_comments(&mut self, ops: &OpSet) -> Result<(), ApiError> {
        if ops.is_empty() {
            return Ok(());
        }
        self.open.load(&Part::Comments).await?;
        let undo = block_in_place(|| self.open.tier().comment_undo(ops))?;
        self.done.leave(Left::AnsweredThread, undo.answered_threads);
        self.done.leave(Left::ChangedComment, undo.changed_comments);
        self.done.removed_comments = undo.steps.iter().filter(|step| matches!(step, CommentStep::Delete(_))).count();

        let author = self.call.author();
        for steps in undo.steps.chunks(COMMENT_STEPS_PER_EDIT) {
            let under = Some(self.call.demand(&self.on_tier(Action::Comment))?);
            let writing = ServerEdit { tier: self.tier.clone(), part: Part::Comments, tool: None, under };
            let edit = |doc: &LoroDoc| steps.iter().try_for_each(|step| step.take(doc, author.as_str()));
            self.call.write(self.open, writing, edit)?;
        }
        Ok(())
    }
}
