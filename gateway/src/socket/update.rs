//! A batch of updates, from its arrival to its call through the gate.

use std::sync::Arc;

use loro_protocol::{BatchId, CrdtType};
use tiergate_policies::{AccessRequest, Action, Reason};
use tiergate_rooms::RoomKind;
use tokio::time::Instant;

use super::{
    Session,
    close::Close,
    edit::{EditCall, Joined, Outcome},
    reply::BatchReply,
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

impl Batch {
    fn bytes(&self) -> u64 {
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
    /// Every batch passes the gate, even a broken one or one for a room that was not joined. So each refusal is recorded.
    pub(super) async fn update(&mut self, crdt: CrdtType, room_id: &str, id: BatchId, batch: Batch) {
        self.recheck().await;
        let now = Instant::now();
        let bytes = batch.bytes();
        let updates = batch.into_updates();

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
            return Box::pin(self.update_presence(room, id, bytes, updates)).await;
        }
        let caller = match subscription {
            Some(subscription) => subscription.caller.clone(),
            None => self.caller(&self.last_presented),
        };
        let caller = caller.stating(self.purpose.as_ref());
        let request = request_to_edit(&room, subscription);
        let limit_status = subscription.map(|subscription| self.limit_status(subscription, bytes, now));
        let call = EditCall {
            reply: BatchReply { outbox: Arc::clone(&self.outbox), crdt, room: Arc::clone(&room.name), id },
            services: Arc::clone(&self.services),
            caller: caller.clone(),
            room,
            limit_status,
            updates,
            joined: subscription.map(Joined::from),
        };

        self.updates_sent += 1;
        let gate = &self.services.gate;
        let run = caller.presented.credential(&gate.authorizer).capability().and_then(|token| token.run());
        let run_lock = gate.lock_run(run).await;
        let call = Arc::new(call);
        let outcome = match gate.pass(caller, request.clone(), Arc::clone(&call)).await {
            Outcome::ToBeHeld => Box::pin(call.hold(request)).await,
            outcome => outcome,
        };
        drop(run_lock);

        if let Some(limit_status) = limit_status {
            self.apply_outcome(room_id, outcome, limit_status, now);
        }
        match outcome.refusal() {
            None => self.penalty.accepted(),
            // The sender has broken no rule.
            Some(Reason::NeedsConfirmation) => {}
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
