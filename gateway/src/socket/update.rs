//! A batch of updates, from its arrival to its call through the gate.

use std::sync::Arc;

use loro_protocol::{BatchId, CrdtType};
use parking_lot::Mutex;
use tiergate_policies::{AccessRequest, Action, Reason};
use tiergate_rooms::RoomKind;
use tokio::time::Instant;

use super::{
    Session,
    close::Close,
    edit::{EditCall, Joined, Outcome},
    reply::{BatchIds, BatchReply},
    room::RoomAddress,
    session::Subscription,
    wire::Refusal,
};

/// What a client sent under one batch ID.
pub(super) enum Batch {
    Whole(Vec<Vec<u8>>),
    /// One frame of this size, which the protocol does not allow.
    OverFrameLimit(u64),
    /// Fragments that never made a whole; `bytes` is their announced size, if that was the fault.
    Broken {
        refusal: Refusal,
        bytes: u64,
    },
}

/// How a batch has come to the gate, which decides how it counts against the socket's rate.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Passage {
    Sent,
    /// It is more frames than may wait for the next allowed update.
    OverRate,
    /// It is a step from a resend that the socket has paid for.
    TakenBack,
}

impl Batch {
    pub fn bytes(&self) -> u64 {
        match self {
            Self::Whole(updates) => updates.iter().map(|update| update.len() as u64).sum(),
            Self::OverFrameLimit(bytes) | Self::Broken { bytes, .. } => *bytes,
        }
    }

    fn into_updates(self) -> Result<Vec<Vec<u8>>, Refusal> {
        match self {
            Self::Whole(updates) => Ok(updates),
            Self::OverFrameLimit(_) => Err(Refusal::new(Reason::TooLarge, "a frame is at most 256 KiB")),
            Self::Broken { refusal, .. } => Err(refusal),
        }
    }
}

impl Session {
    pub(super) async fn update(&mut self, crdt: CrdtType, room_id: &str, id: BatchId, mut batch: Batch) {
        if self.may_have_to_wait(crdt, room_id, Instant::now()) {
            let Some(unmerged) = Box::pin(self.merge(crdt, room_id, id, batch)).await else { return };
            batch = unmerged;
        }
        self.pass_batch(crdt, room_id, BatchIds::One(id), batch, Passage::Sent).await;
    }

    /// Every batch passes the gate, even a broken one or one for a room that was not joined. So each refusal is recorded.
    pub(super) async fn pass_batch(
        &mut self,
        crdt: CrdtType,
        room_id: &str,
        ids: BatchIds,
        batch: Batch,
        passage: Passage,
    ) {
        self.recheck().await;
        let now = Instant::now();
        let bytes = batch.bytes();
        let updates = batch.into_updates();

        // The call has it until it is decided. A step leaves it where it is.
        let may_be_resend = crdt == CrdtType::Loro && passage != Passage::TakenBack;
        let resend =
            self.subscriptions.get_mut(room_id).filter(|_| may_be_resend).and_then(|joined| joined.resend.take());
        let subscription = self.subscription(crdt, room_id);
        let room = match subscription {
            Some(subscription) => subscription.room.clone(),
            None => self.parse_room(&self.last_presented, crdt, room_id),
        };
        if subscription.is_some() && room.kind == Some(RoomKind::Presence) {
            // No commit stands between presence and its readers. So an agent's run must be as other nodes have it.
            if subscription.is_some_and(|joined| joined.shown.is_some()) {
                let log = self.services.gate.store.log();
                Box::pin(log.catch_up()).await;
                if !log.has_caught_up_since(now) {
                    return self.end(Close::UNAVAILABLE);
                }
            }
            return Box::pin(self.update_presence(room, ids, passage, bytes, updates)).await;
        }
        let caller = match subscription {
            Some(subscription) => subscription.caller.clone(),
            None => self.caller(&self.last_presented),
        };
        let caller = caller.stating(self.purpose.as_ref());
        let request = request_to_edit(&room, subscription);
        let limit_status = subscription.map(|subscription| self.limit_status(subscription, bytes, passage, now));
        let call = EditCall {
            reply: BatchReply { outbox: Arc::clone(&self.outbox), crdt, room: Arc::clone(&room.name), ids },
            services: Arc::clone(&self.services),
            caller: caller.clone(),
            room,
            limit_status,
            updates,
            joined: subscription.map(Joined::from),
            passage,
            resend: Mutex::new(resend),
        };

        self.updates_sent += 1;
        let gate = &self.services.gate;
        let run = caller.presented.credential(&gate.authorizer).capability().and_then(|token| token.run());
        let run_lock = gate.lock_run(run).await;
        let call = Arc::new(call);
        let outcome = match gate.pass(caller, request.clone(), Arc::clone(&call)).await {
            Outcome::ToBeHeld => Box::pin(Arc::clone(&call).hold(request)).await,
            outcome => outcome,
        };
        drop(run_lock);

        if passage == Passage::TakenBack {
            return self.apply_outcome_of_step(room_id, outcome, now);
        }
        let resend = call.resend.lock().take();
        let waits_for_authors = resend.as_ref().is_some_and(|resend| resend.waits_for_authors());
        if let Some(limit_status) = limit_status {
            self.apply_outcome(room_id, outcome, resend, limit_status, now);
        }
        match outcome.refusal() {
            None => self.penalty.accepted(),
            // The sender has broken no rule.
            Some(Reason::NeedsConfirmation) => {}
            Some(Reason::ForeignPeer) if waits_for_authors => self.penalise(Reason::MissingDependencies, false).await,
            Some(reason) => {
                let is_defiant = limit_status.is_some() && self.is_ignoring_rejoin(room_id, now);
                self.penalise(reason, is_defiant).await;
            }
        }
    }
}

/// An agent that has only tools enters the gate with its first one. Which tools the batch really needs is known
/// once it has been imported, and is decided then.
fn request_to_edit(room: &RoomAddress, subscription: Option<&Subscription>) -> AccessRequest {
    match subscription.and_then(|subscription| subscription.rights.tools.first()) {
        Some(tool) => AccessRequest::new(Action::Tool(*tool), room.target.clone()),
        None => room.to_write(),
    }
}
