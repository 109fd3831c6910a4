//! An update of a stored room, as a call through the gate.
//!
//! The socket does not wait for the commit. The ack and the relay are queued in the log's order,
//! once the edit and its record are stored.

use std::sync::Arc;

use parking_lot::Mutex;
use tiergate_authorizer::{Authorization, Caller, LimitStatus};
use tiergate_policies::{Permit, Reason, Timestamp};
use tiergate_rooms::{DeferredEdit, Draft, LiveTier, RoomKind, Staged, attribution, refusal_reason};
use tiergate_store::{CommitFailed, Entry, Record, Turn};
use tiergate_sync_core::{Edit, Part, RoomError, Sender};
use tokio::task::block_in_place;

use super::{
    SocketServices,
    op_decisions::{NewOps, OpDecider},
    reply::BatchReply,
    resend::{Resend, ResendCheck},
    rights::RoomRights,
    room::RoomAddress,
    session::Subscription,
    update::Passage,
    wire::Refusal,
};
use crate::gate::{CallKind, Permitted};

/// A larger batch is imported with the thread's other tasks moved off it.
const MAX_INLINE_BYTES: u64 = 4 << 10;

/// What became of a batch.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    Accepted,
    /// It held nothing new.
    Known,
    Refused(Reason),
    /// The room has to be loaded again, because Loro cannot take an import back.
    RefusedAfterImport(Reason),
    /// It needs a confirmation. It has no row and no answer until it has been [held](EditCall::hold).
    ToBeHeld,
}

impl Outcome {
    pub fn refusal(self) -> Option<Reason> {
        match self {
            Self::Accepted | Self::Known => None,
            Self::Refused(reason) | Self::RefusedAfterImport(reason) => Some(reason),
            Self::ToBeHeld => Some(Reason::NeedsConfirmation),
        }
    }
}

/// What an edit needs of its sender's subscription.
pub(super) struct Joined {
    pub tier: Arc<LiveTier>,
    pub subscription: u64,
    pub author: Arc<str>,
    pub rights: Arc<RoomRights>,
    pub sender: Sender,
    pub compares_repeats: bool,
}

impl From<&Subscription> for Joined {
    fn from(subscription: &Subscription) -> Self {
        Self {
            tier: Arc::clone(&subscription.listening.tier),
            subscription: subscription.listening.subscription,
            author: Arc::clone(&subscription.author),
            rights: Arc::clone(&subscription.rights),
            sender: subscription.sender,
            compares_repeats: subscription.repeats_to_compare > 0,
        }
    }
}

/// One batch on its way through the gate.
pub(super) struct EditCall {
    pub reply: BatchReply,
    pub services: Arc<SocketServices>,
    pub caller: Caller,
    pub room: RoomAddress,
    pub limit_status: Option<LimitStatus>,
    pub updates: Result<Vec<Vec<u8>>, Refusal>,
    /// `None` if the socket has not joined the room.
    pub joined: Option<Joined>,
    pub passage: Passage,
    /// The subscription's, which gets it back.
    pub resend: Mutex<Option<Box<Resend>>>,
}

/// A tier that has taken the batch. It stays locked until the edit is queued.
pub(super) struct Imported {
    draft: Draft,
    /// `None` if the room had every op already.
    new_ops: Option<NewOps>,
}

/// Why a permitted batch was not taken.
pub(super) enum Rejected {
    /// The room is as it was.
    BeforeImport(Refusal),
    /// The room may hold some of the batch.
    AfterImport(Refusal),
}

impl EditCall {
    fn bytes(&self) -> u64 {
        self.limit_status.map_or(0, |status| status.bytes)
    }

    /// Locks the tier, and checks that the batch can fit its owner's quotas.
    async fn open_draft(&self, permit: &Permit, joined: &Joined, part: &Part) -> Result<Draft, Refusal> {
        let allowance = self.services.allowance_of(&joined.tier.usage.current_owner());
        // A step has no ack, so its sender learns from the relay that it is stored.
        let sender = (self.passage != Passage::TakenBack).then_some(joined.subscription);
        let opened = Draft::open(&joined.tier, permit, part, allowance, sender).await;
        let draft = opened.map_err(|error| Refusal::new(Reason::Unavailable, error))?;
        // A large batch may be mostly known ops, so only its import shows what it adds.
        draft.fits(self.bytes().min(MAX_INLINE_BYTES)).map_err(Refusal::over)?;
        Ok(draft)
    }

    /// Returns the new ops, if there are any.
    fn import(
        &self,
        draft: &mut Draft,
        joined: &Joined,
        part: &Part,
        updates: &[Vec<u8>],
    ) -> Result<Option<Edit>, Rejected> {
        let mut resend = self.resend.lock();
        if let Some(resend) = resend.as_deref_mut() {
            let check = ResendCheck { call: self, joined, part, draft: &mut *draft, resend };
            let checked = if self.bytes() > MAX_INLINE_BYTES {
                block_in_place(|| check.run(updates))
            } else {
                check.run(updates)
            };
            checked.map_err(Rejected::BeforeImport)?;
        }

        let tier = draft.tier();
        let mut apply = || {
            if joined.rights.tools.is_empty() {
                tier.apply(part, &joined.author, updates, joined.sender)
            } else {
                tier.apply_narrowly(&joined.author, updates, joined.sender)
            }
        };
        // Sizing an agent's edit may take a copy of the room.
        let token = self.caller.presented.credential(&self.services.gate.authorizer).capability();
        let may_be_slow = self.bytes() > MAX_INLINE_BYTES || token.is_some_and(|token| token.claims.is_an_agents());
        let applied = if may_be_slow { block_in_place(apply) } else { apply() };
        let applied = match applied {
            Ok(None) if joined.compares_repeats && self.passage == Passage::Sent => {
                block_in_place(|| tier.check_repeated(part, &joined.author, updates)).map(|()| None)
            }
            applied => applied,
        };
        let error = match applied {
            Ok(edit) => return Ok(edit),
            Err(error) => error,
        };

        // A tier drops a room that a failed import may have changed.
        let is_intact = tier.has(part);
        match &error {
            RoomError::PeerReused(_) => resend.get_or_insert_default().note_error(&error),
            RoomError::MissingDependencies => {
                let resend = resend.get_or_insert_default();
                block_in_place(|| ResendCheck { call: self, joined, part, draft, resend }.note_missing(updates));
            }
            RoomError::ForeignPeer(_) => {
                let resend = resend.get_or_insert_default();
                block_in_place(|| ResendCheck { call: self, joined, part, draft, resend }.note_foreign(updates));
            }
            _ => {}
        }
        let refusal = room_refusal(error);
        Err(if is_intact { Rejected::BeforeImport(refusal) } else { Rejected::AfterImport(refusal) })
    }

    fn defer_in_a_crowd(&self) -> Option<DeferredEdit> {
        let Some(RoomKind::Stored(part)) = &self.room.kind else { return None };
        let deferred = self.joined.as_ref()?.tier.audience.lock().defer_edit(part);
        self.reply.outbox.note_rounds(deferred.as_ref().map(DeferredEdit::rounds));
        deferred
    }

    fn op_decider(&self, now: Timestamp) -> OpDecider<'_> {
        OpDecider {
            authorizer: &self.services.gate.authorizer,
            caller: &self.caller,
            room: &self.room,
            tools: self.joined.as_ref().map_or(&[], |joined| &joined.rights.tools),
            now,
        }
    }

    /// What the sender is told when the gate denies the batch.
    fn denial(&self, denied: &Authorization) -> Refusal {
        match (denied.decision.denial(), self.limit_status, &self.joined) {
            (Some(denial), Some(LimitStatus { bytes, max_bytes, .. }), _) if denial.reason == Reason::TooLarge => {
                Refusal::new(denial.reason, format!("the batch has {bytes} bytes, and the limit is {max_bytes}"))
            }
            (Some(denial), _, Some(_)) if denial.reason == Reason::NeedsConfirmation => {
                self.updates.as_ref().err().cloned().unwrap_or_else(|| Refusal::denied(denial.reason, denial))
            }
            (Some(denial), _, Some(joined))
                if !denial.reason.is_about_the_token() && !denial.reason.is_about_a_limit() =>
            {
                Refusal::denied(joined.rights.reason_not_to_write(&self.room), denial)
            }
            (denial, ..) => Refusal::of_read(denial, self.limit_status.unwrap_or_default()),
        }
    }
}

impl CallKind for Arc<EditCall> {
    type Plan = Result<Imported, Rejected>;
    type Response = Outcome;

    fn operation(&self) -> &'static str {
        "update"
    }

    fn limit_status(&self) -> Option<LimitStatus> {
        self.limit_status
    }

    fn waits_for_the_log(&self) -> bool {
        false
    }

    fn runs_outside_turns(&self) -> bool {
        true
    }

    async fn prepare(&self, Permitted { permit, .. }: &Permitted) -> Self::Plan {
        let not_joined = || Rejected::BeforeImport(Refusal::new(Reason::NotJoined, "join the room first"));
        let joined = self.joined.as_ref().ok_or_else(not_joined)?;
        let updates = self.updates.as_ref().map_err(|refusal| Rejected::BeforeImport(refusal.clone()))?;
        let Some(RoomKind::Stored(part)) = &self.room.kind else { return Err(not_joined()) };

        let mut draft = self.open_draft(permit, joined, part).await.map_err(Rejected::BeforeImport)?;
        let Some(edit) = self.import(&mut draft, joined, part, updates)? else {
            return Ok(Imported { draft, new_ops: None });
        };
        let new_ops = NewOps::of(&edit);

        // Readers are told whose agent writes under a peer ID, when they first see that ID.
        let credential = permit.decision().credential();
        let is_an_agent = credential.capability().is_some_and(|token| token.claims.is_an_agents());
        let by = (is_an_agent && !edit.new_peers.is_empty()).then(|| attribution(credential, None));

        let staged = Staged::Edit { part: part.clone(), author: joined.author.to_string(), edit, by };
        draft.stage(staged, None).map_err(|quota| Rejected::AfterImport(Refusal::over(quota)))?;
        Ok(Imported { draft, new_ops: Some(new_ops) })
    }

    async fn commit(
        self,
        Permitted { permit, .. }: Permitted,
        plan: Self::Plan,
        record: Record,
        turn: Turn,
    ) -> Outcome {
        let gate = &self.services.gate;
        let Imported { mut draft, new_ops } = match plan {
            Ok(imported) => imported,
            Err(Rejected::AfterImport(refusal)) => {
                return Outcome::RefusedAfterImport(self.reply.refuse_allowed(gate, refusal, record, turn));
            }
            Err(Rejected::BeforeImport(refusal)) => {
                return Outcome::Refused(self.reply.refuse_allowed(gate, refusal, record, turn));
            }
        };
        let outcome = if new_ops.is_some() { Outcome::Accepted } else { Outcome::Known };
        let rows = match new_ops {
            Some(ops) => self.op_decider(record.time).rows(record, ops),
            None => Ok(Entry::new(record)),
        };
        let entry = match rows {
            Ok(entry) => entry,
            Err(denied) if denied.record.decision.asks_for_confirmation() => return Outcome::ToBeHeld,
            Err(denied) => return Outcome::RefusedAfterImport(self.reply.refuse(denied.refusal, denied.record, turn)),
        };
        // A batch of known ops rests on the room too: the edit that it repeats may not be stored yet.
        let (entry, announce) = draft.seal().add_to(entry, &permit);
        // The batch itself need not wait in the queue.
        let reply = self.reply.clone();
        let answer = move |stored: Result<_, CommitFailed>| match stored {
            Ok(_) => {
                announce(true);
                reply.accept();
            }
            Err(error) => {
                reply.tell(&Refusal::new(Reason::Unavailable, error), None);
                announce(false);
            }
        };
        match self.defer_in_a_crowd() {
            Some(deferred) => turn.defer(entry, move |stored| {
                answer(stored);
                drop(deferred);
            }),
            None => turn.enqueue(entry, answer),
        }
        outcome
    }

    async fn refuse(self, denied: Arc<Authorization>, record: Record, turn: Turn) -> Outcome {
        if denied.decision.asks_for_confirmation() && self.to_hold().is_some() {
            return Outcome::ToBeHeld;
        }
        Outcome::Refused(self.reply.refuse(self.denial(&denied), record, turn))
    }
}

pub(super) fn room_refusal(error: RoomError) -> Refusal {
    Refusal::new(refusal_reason(&error), error)
}
