//! A client that holds ops which its room lacks, and which are not all its own.
//!
//! That is so after a backup was restored, or when an edit has come by a side channel. The stock client then sends all
//! of them in one batch. The batch is refused, but kept: the sender's own ops in it are stored step by step, as those of
//! the other authors arrive from them. See `take_back.rs` for the steps.

use std::{collections::HashSet, sync::Arc};

use tiergate_policies::Reason;
use tiergate_rooms::{AwaitedOps, Claim, ClaimDeadlines, Draft, LiveTier};
use tiergate_sync_core::{OpCounts, Part, ResentBatch, RoomError, Survey, is_retired};
use tokio::{task::block_in_place, time::Instant};

use super::{
    edit::{EditCall, Joined, room_refusal},
    fragments::Reservation,
    wire::Refusal,
};
use crate::limits::AccountKey;

/// A copy that holds more peer IDs than the room does by this many is being moved in. They all go to its sender.
pub(super) const MAX_CLAIMS: usize = 1000;
/// So is one that brings more than this many into an empty room or by an import, unless a restore is known.
const FEW_PEERS: usize = 16;
/// A refused batch may name any number of missing ops, at no cost to its sender. Only so many are remembered. If others
/// are still missing once these have come, the resend shows it.
const MAX_AWAITED_DEPENDENCIES: usize = 64;

/// What one subscription's client holds beyond its room. Most subscriptions have none.
#[derive(Default)]
pub(super) struct Resend {
    /// What the version of its join had that the room lacked.
    announced: OpCounts,
    /// Whether the gateway had only just started at the join, and may have started from a backup.
    follows_a_start: bool,
    /// The peer ID of its last edit whose dependencies were missing.
    typed_under: Option<u64>,
    /// A peer ID under which it has ops that differ from the stored ones.
    reused_peer: Option<u64>,
    /// Why the gateway has stopped waiting. The resend that follows is refused for good.
    pub gave_up: Option<Reason>,
    pub wait: Option<Wait>,
    /// Whether a batch has been cut by author, and not been charged yet.
    has_unpaid_cut: bool,
}

/// What a client's edits wait for.
pub(super) enum Wait {
    /// All of these, since a batch builds on them and cannot bring them.
    Dependencies(Arc<AwaitedOps>),
    /// The other authors of a batch that is kept.
    Authors(Box<KeptBatch>),
    /// Any sign of those authors, after the gateway has refused the batch for good.
    LateAuthors(Arc<AwaitedOps>, Reason),
}

/// A refused batch, from which the sender's own ops are still taken.
pub(super) struct KeptBatch {
    pub batch: ResentBatch,
    pub own_peers: HashSet<u64>,
    pub awaited: Arc<AwaitedOps>,
    pub deadlines: ClaimDeadlines,
    /// When it was last looked at. `None` if it has to be.
    pub checked_at: Option<Instant>,
    pub last_progress: Instant,
    _memory: Reservation,
}

/// A writer's join whose version has ops that the room lacks.
pub(super) struct Announcement<'a> {
    pub tier: &'a LiveTier,
    pub part: &'a Part,
    pub author: &'a str,
    pub surplus: OpCounts,
    /// The peer IDs of the surplus that have no owner.
    pub unowned: Vec<u64>,
    pub follows_a_start: bool,
    pub follows_a_restore: bool,
}

impl Resend {
    /// The state after a join, given the state before it.
    pub fn rejoined(earlier: Option<&Self>, announcement: Option<Announcement<'_>>) -> Option<Box<Self>> {
        let reused_peer = earlier.and_then(|earlier| earlier.reused_peer);
        let Some(joining) = announcement.filter(|joining| joining.surplus.len() <= MAX_CLAIMS) else {
            return reused_peer.map(|_| Box::new(Self { reused_peer, ..Self::default() }));
        };
        let Announcement { tier, part, author, surplus, unowned, follows_a_start, follows_a_restore } = joining;
        let name = part.binding(author).1;
        let typed_under = earlier.and_then(|earlier| earlier.typed_under);

        if let (Some(earlier), Some(own)) = (earlier, typed_under) {
            let is_imported = |peer: &u64| *peer != own && !earlier.announced.contains_key(peer);
            let peers: Vec<_> = unowned.iter().copied().filter(is_imported).collect();
            if peers.len() <= FEW_PEERS {
                tier.claim(part, Claim::Imported { name: name.clone(), peers });
            }
        }
        if follows_a_restore {
            tier.claim(part, Claim::Lost { peers: unowned.clone() });
        }
        let op_counts = unowned.iter().filter_map(|peer| Some((*peer, *surplus.get(peer)?))).collect();
        tier.claim(part, Claim::Holds { name, op_counts });

        // The verdict is for the one resend that the gateway has asked for.
        let gave_up = earlier.filter(|earlier| !earlier.waits_for_authors()).and_then(|earlier| earlier.gave_up);
        let resend = Self { announced: surplus, follows_a_start, typed_under, reused_peer, gave_up, ..Self::default() };
        Some(Box::new(resend))
    }

    /// What is left of it once a batch has been accepted.
    pub fn accepted(self: Box<Self>) -> Option<Box<Self>> {
        (self.reused_peer.is_some() || self.waits_for_authors()).then_some(self)
    }

    pub fn take_unpaid_cut(&mut self) -> bool {
        std::mem::take(&mut self.has_unpaid_cut)
    }

    /// A copy's later ops under a reused peer ID would overlap nothing, and be spliced onto the stored ones.
    pub fn note_error(&mut self, error: &RoomError) {
        if let RoomError::PeerReused(peer) = error {
            self.reused_peer = Some(*peer);
        }
    }

    pub fn keeps_a_batch(&self) -> bool {
        matches!(self.wait, Some(Wait::Authors(_)))
    }

    /// Whether its refusals are for ops that it has announced, and so are no forgery.
    pub fn waits_for_authors(&self) -> bool {
        matches!(self.wait, Some(Wait::Authors(_) | Wait::LateAuthors(..)))
    }
}

/// One batch of a subscription that has a [`Resend`], in its locked room.
pub(super) struct ResendCheck<'a> {
    pub call: &'a EditCall,
    pub joined: &'a Joined,
    pub part: &'a Part,
    pub draft: &'a mut Draft,
    pub resend: &'a mut Resend,
}

impl ResendCheck<'_> {
    /// `Ok` if the batch is to be imported like any other.
    pub fn run(mut self, updates: &[Vec<u8>]) -> Result<(), Refusal> {
        let survey = self.draft.tier().survey(self.part, updates).map_err(room_refusal)?;
        if let Some(peer) = self.resend.reused_peer.filter(|peer| survey.peers.contains(peer)) {
            return Err(room_refusal(RoomError::PeerReused(peer)));
        }
        self.note_typing(&survey);
        if !survey.missing.is_empty() {
            return Err(self.wait_for_dependencies(survey));
        }
        if self.may_have_other_authors(&survey) {
            return block_in_place(|| self.sort_by_author(updates, &survey));
        }
        Ok(())
    }

    /// For a batch that the room has found to lack dependencies.
    pub fn note_missing(mut self, updates: &[Vec<u8>]) {
        let survey = self.draft.tier().survey(self.part, updates);
        if let Some(survey) = survey.ok().filter(|survey| !survey.missing.is_empty()) {
            self.note_typing(&survey);
            self.wait_for_dependencies(survey);
        }
    }

    /// For a batch that the room has refused for other subjects' ops. It can be sent again once they have sent them.
    pub fn note_foreign(mut self, updates: &[Vec<u8>]) {
        let name = self.name();
        let tier = self.draft.tier();
        let Ok(Survey { added: mut foreign, .. }) = tier.survey(self.part, updates) else { return };
        foreign.retain(|peer, _| tier.owner_of(self.part, *peer).is_some_and(|owner| owner != name));
        if !foreign.is_empty() && !self.resend.waits_for_authors() {
            self.await_dependencies(foreign);
        }
    }

    fn name(&self) -> String {
        self.part.binding(&self.joined.author).1
    }

    /// A client sends its own edits as they are made, and others' only in a resend. So a peer ID that has grown since
    /// the join, and comes by itself, is the sender's.
    fn note_typing(&mut self, survey: &Survey) {
        let Some((&peer, end)) = survey.added.iter().next().filter(|_| survey.peers.len() == 1) else { return };
        if self.resend.announced.get(&peer).is_some_and(|announced| end <= announced) {
            return;
        }
        self.resend.typed_under = Some(peer);
        if self.draft.tier().owner_of(self.part, peer).is_none() {
            self.joined.tier.claim(self.part, Claim::Owns { name: self.name(), peers: vec![peer] });
        }
    }

    fn wait_for_dependencies(&mut self, survey: Survey) -> Refusal {
        let builds_on_refused_edits = survey.missing.keys().any(|peer| survey.peers.contains(peer));
        match &self.resend.wait {
            Some(Wait::Authors(_)) => return waiting(Reason::MissingDependencies),
            Some(Wait::LateAuthors(_, reason)) => return given_up(*reason),
            Some(Wait::Dependencies(_)) if builds_on_refused_edits => {}
            _ => self.await_dependencies(survey.missing),
        }
        room_refusal(RoomError::MissingDependencies)
    }

    /// Whether the batch is a resend that cannot simply be taken as the sender's, nor simply be refused.
    fn may_have_other_authors(&mut self, survey: &Survey) -> bool {
        let name = self.name();
        let tier = self.draft.tier();
        let claims = self.joined.tier.claims.lock();
        let mut is_in_doubt = false;
        for (peer, end) in &survey.added {
            let announced = self.resend.announced.get(peer);
            match tier.owner_of(self.part, *peer) {
                Some(owner) if owner == name => {}
                Some(owner) if is_retired(owner) || announced.is_none_or(|announced| announced < end) => return false,
                Some(_) => is_in_doubt = true,
                None if announced.is_none() => {}
                None if self.resend.follows_a_start && survey.added.len() > 1 => is_in_doubt = true,
                None => is_in_doubt |= !claims.is_undisputed(self.part, *peer, &name),
            }
        }
        is_in_doubt && survey.added.len() <= MAX_CLAIMS
    }

    fn sort_by_author(&mut self, updates: &[Vec<u8>], survey: &Survey) -> Result<(), Refusal> {
        self.resend.has_unpaid_cut = true;
        let name = self.name();
        let tier = self.draft.tier();
        let batch = tier.cut_by_author(self.part, &self.joined.author, updates, survey);
        let batch = batch.inspect_err(|error| self.resend.note_error(error)).map_err(room_refusal)?;
        let unowned: Vec<_> = batch.owners().filter(|(_, owner)| owner.is_none()).map(|(peer, _)| peer).collect();
        let has_foreign_ops = batch.owners().any(|(_, owner)| owner.is_some_and(|owner| owner != name));

        // A restore that the gateway was not told of shows in what its clients hold.
        let is_moving_in = unowned.len() > FEW_PEERS && tier.version().is_empty();
        let had_collaborators = || unowned.iter().any(|peer| batch.collaborators(*peer).next().is_some());
        if has_foreign_ops || (self.resend.follows_a_start && !is_moving_in && had_collaborators()) {
            self.joined.tier.claim(self.part, Claim::Lost { peers: unowned });
        }

        let services = &self.call.services;
        let now = Instant::now();
        let author_wait = services.settings.limits.document.author_wait();
        let deadlines = ClaimDeadlines { lost: services.start.instant + author_wait, imported: now + author_wait };
        // It listens before it looks, so that it misses no claim.
        let awaited = self.await_ops(batch.op_counts()).map_err(room_refusal)?;
        let own_peers = self.joined.tier.claims.lock().own_peers(self.part, &batch, &name, deadlines, now);
        if batch.owners().all(|(peer, _)| own_peers.contains(&peer)) {
            return Ok(());
        }

        let can_go_on = |reason| reason == Reason::ForeignPeer && batch.has_ready(&own_peers, &awaited.stored());
        if let Some(reason) = self.resend.gave_up.filter(|reason| !can_go_on(*reason)) {
            self.resend.wait = Some(Wait::LateAuthors(awaited, reason));
            return Err(given_up(reason));
        }
        let caller = &self.call.caller;
        let account = AccountKey::of(caller.presented.credential(&services.gate.authorizer), caller.origin.ip);
        let max_bytes = services.settings.max_batch_bytes;
        let _memory = services.sockets.unfinished_bytes.reserve(account, batch.bytes().min(max_bytes), max_bytes)?;
        let kept = KeptBatch { batch, own_peers, awaited, deadlines, checked_at: None, last_progress: now, _memory };
        self.resend.gave_up = None;
        self.resend.wait = Some(Wait::Authors(Box::new(kept)));
        Err(waiting(if has_foreign_ops { Reason::ForeignPeer } else { Reason::MissingDependencies }))
    }

    fn await_dependencies(&mut self, missing: OpCounts) {
        let wanted = missing.into_iter().take(MAX_AWAITED_DEPENDENCIES).collect();
        self.resend.wait = self.await_ops(wanted).ok().map(Wait::Dependencies);
    }

    fn await_ops(&mut self, wanted: OpCounts) -> Result<Arc<AwaitedOps>, RoomError> {
        let outbox = Arc::clone(&self.call.reply.outbox);
        self.joined.tier.await_ops(self.draft, self.part, wanted, outbox)
    }
}

fn waiting(reason: Reason) -> Refusal {
    let message = "your copy holds ops that may be another author's, and that the server lacks; \
        keep it, since yours are stored as soon as that author has sent theirs";
    Refusal { is_waiting: true, ..Refusal::new(reason, message) }
}

fn given_up(reason: Reason) -> Refusal {
    let message = match reason {
        Reason::ForeignPeer => {
            "your edits build on ops that the server lacks, and their author has not sent them; \
            save your text, and go on from a new document"
        }
        _ => "your edits build on earlier ones of yours, which the server had lost and has refused to store again",
    };
    Refusal::new(reason, message)
}
