//! A batch of updates: what it counts against, which call through the gate it is, and what follows from the answer.

use std::{sync::Arc, time::Duration};

use loro_protocol::{BatchId, CrdtType};
use tiergate_authorizer::LimitStatus;
use tiergate_policies::{AccessRequest, Action, Reason};
use tiergate_rooms::RoomKind;
use tiergate_store::{DecisionId, Entry, Record, Turn};
use tiergate_sync_core::Sender;
use tokio::time::Instant;

use super::{
    Session,
    close::Close,
    edit::{EditCall, Joined, Outcome},
    outbox::Outbox,
    session::Subscription,
    wire,
    wire::Refusal,
};
use crate::limits::Budget;

/// Time for a compaction to make room, before an edit that was over a quota is tried once more.
const COMPACTION_TIME: Duration = Duration::from_secs(2);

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

impl Session {
    pub(super) async fn update(&mut self, crdt: CrdtType, room_id: &str, id: BatchId, batch: Batch) {
        self.review().await;
        let at = Instant::now();
        let (bytes, updates) = match batch {
            Batch::Whole(updates) => (updates.iter().map(|update| update.len() as u64).sum(), Ok(updates)),
            Batch::OverFrameLimit(bytes) => (bytes, Err(Refusal::new(Reason::TooLarge, "a frame is at most 256 KiB"))),
            Batch::Broken { refusal, bytes } => (bytes, Err(refusal)),
        };
        let joined = self.subscription(crdt, room_id);
        let (caller, room) = match joined {
            Some(joined) => (joined.caller.clone(), joined.room.clone()),
            None => (self.caller(&self.last_presented), self.parse_room(&self.last_presented, crdt, room_id)),
        };
        if joined.is_some() && room.kind == Some(RoomKind::Presence) {
            return Box::pin(self.update_presence(room, id, bytes, updates)).await;
        }
        // Which of its tools the batch needs is known only once it has been read.
        let tool = joined.and_then(|joined| joined.rights.tools.first());
        let request =
            tool.map_or_else(|| room.to_write(), |tool| AccessRequest::new(Action::Tool(*tool), room.target.clone()));
        let limit_status = joined.map(|joined| LimitStatus {
            bytes,
            max_bytes: if joined.may_catch_up { joined.max_batch_bytes } else { joined.rate.max_update_bytes },
            wait: self.wait(joined, at),
            ..LimitStatus::default()
        });
        let update = EditCall {
            reply: BatchReply { outbox: Arc::clone(&self.outbox), crdt, room: Arc::clone(&room.name), id },
            services: Arc::clone(&self.services),
            caller: caller.clone(),
            room,
            limit_status,
            updates,
            joined: joined.map(|joined| Joined {
                tier: Arc::clone(&joined.listening.tier),
                subscription: joined.listening.subscription,
                author: Arc::clone(&joined.author),
                rights: Arc::clone(&joined.rights),
                sender: joined.sender,
            }),
        };
        self.updates_sent += 1;
        let outcome = self.services.gate.pass(caller, request, Arc::new(update)).await;
        let is_defiant = limit_status.is_some_and(|limit_status| self.settle(room_id, &outcome, limit_status, at));
        match outcome {
            Outcome::Accepted | Outcome::Known => self.penalty.accepted(),
            Outcome::Refused(reason) | Outcome::RefusedAfterImport(reason) => self.penalise(reason, is_defiant).await,
        }
    }

    /// How long until the socket, its caller and the document all have a budget, if one has none.
    fn wait(&self, joined: &Subscription, at: Instant) -> Option<Duration> {
        let of_caller = joined
            .budget
            .as_ref()
            .and_then(|(account, pace)| account.with(Budget::Bytes, |bucket| bucket.wait(*pace, at)));
        let of_document = joined.listening.tier.pace.lock().wait(self.services.settings.limits.document.pace(), at);
        self.meter.wait(joined.rate, at).max(of_caller).max(of_document)
    }

    /// Charges for a batch, and plans its resend. Returns whether the client is ignoring a request to rejoin.
    fn settle(
        &mut self,
        room_id: &str,
        outcome: &Outcome,
        LimitStatus { bytes, wait, .. }: LimitStatus,
        at: Instant,
    ) -> bool {
        let Some(joined) = self.subscriptions.get_mut(room_id) else { return false };
        let (rate, limits) = (joined.rate, &self.services.settings.limits);
        let charged_bytes = match outcome {
            Outcome::Accepted
            | Outcome::Known
            | Outcome::Refused(Reason::InvalidUpdate | Reason::ForeignPeer | Reason::TooManyPeers) => Some(bytes),
            // A reload costs the whole room, so it takes a second's budget at least.
            Outcome::RefusedAfterImport(_) => Some(bytes.max(rate.bytes.each_second())),
            Outcome::Refused(_) => None,
        };
        if let Some(charged_bytes) = charged_bytes {
            let weight = if self.penalty.is_slowed(at) { 2 } else { 1 };
            self.meter.charge(rate, weight, weight * charged_bytes, at);
            joined.listening.tier.pace.lock().charge(1, limits.document.pace(), at);
            if let Some((account, pace)) = &joined.budget {
                account.with(Budget::Bytes, |bucket| bucket.charge(charged_bytes, *pace, at));
            }
            joined.may_catch_up = false;
            if bytes > rate.max_update_bytes {
                self.paused_until = Some(at + self.meter.rest(rate, at));
            }
        }
        joined.sender = if matches!(outcome, Outcome::Accepted) { Sender::InStep } else { Sender::Unknown };
        match *outcome {
            Outcome::Accepted => joined.rejoin.accepted(),
            Outcome::Refused(reason) | Outcome::RefusedAfterImport(reason)
                if joined.rights.may_send() && bytes <= joined.max_batch_bytes =>
            {
                let (usage, index) = (&joined.listening.tier.usage, &self.services.gate.authorizer.index);
                if reason == Reason::QuotaExceeded {
                    joined.rejoin.over_quota = joined.rejoin.over_quota.max(Some(bytes));
                } else if joined.rejoin.over_quota.is_some_and(|bytes| {
                    self.services.settings.limits.user.of(&index.read(), &usage.owner).fits(usage, bytes).is_ok()
                }) {
                    joined.rejoin.accepted();
                }
                let least = if reason == Reason::QuotaExceeded { COMPACTION_TIME } else { wait.unwrap_or_default() };
                joined.rejoin.refused(reason, at + self.meter.rest(rate, at).max(least), self.updates_sent);
                self.has_pending_rejoins = true;
            }
            _ => {}
        }
        joined.rejoin.is_ignored(Duration::from_secs(limits.penalty.grace_seconds.into()), at)
    }
}

/// Where the answer to one batch goes.
#[derive(Clone)]
pub(super) struct BatchReply {
    pub outbox: Arc<Outbox>,
    pub crdt: CrdtType,
    pub room: Arc<str>,
    pub id: BatchId,
}

impl BatchReply {
    /// Answers once `record` is stored.
    pub fn refuse(&self, refusal: Refusal, mut record: Record, turn: Turn) -> Reason {
        let (reason, reply) = (refusal.reason, self.clone());
        record.failure = record.decision.is_allow().then_some(reason);
        turn.stream(Entry::new(record), move |stored| {
            reply.tell(&refusal, stored.ok());
            if stored.is_err() {
                reply.outbox.close(Close::UNAVAILABLE);
            }
        });
        reason
    }

    pub fn tell(&self, refusal: &Refusal, decision: Option<DecisionId>) {
        let Self { outbox, crdt, room, id } = self;
        outbox.answer([refusal.error(Some(room), Some(*id), decision), wire::ack(*crdt, room, *id, refusal.status())]);
        if refusal.reason == Reason::Unavailable {
            outbox.close(Close::UNAVAILABLE);
        }
    }
}
