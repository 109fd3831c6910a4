//! The answer to one batch: an ack, with an error frame before it if the batch was refused.

use std::sync::Arc;

use loro_protocol::{BatchId, CrdtType, UpdateStatusCode};
use tiergate_policies::Reason;
use tiergate_store::{DecisionId, Entry, Record, Turn};

use super::{close::Close, outbox::Outbox, wire, wire::Refusal};
use crate::gate::Gate;

/// Where the answer to one batch goes.
#[derive(Clone)]
pub(super) struct BatchReply {
    pub outbox: Arc<Outbox>,
    pub crdt: CrdtType,
    pub room: Arc<str>,
    pub id: BatchId,
}

impl BatchReply {
    pub fn accept(&self) {
        self.outbox.answer([wire::ack(self.crdt, &self.room, self.id, UpdateStatusCode::Ok)]);
    }

    /// Refuses a batch that the gate has `allowed`.
    pub fn refuse_allowed(&self, gate: &Gate, refusal: Refusal, allowed: Record, turn: Turn) -> Reason {
        let record = gate.refused(allowed, refusal.reason);
        self.refuse(refusal, record, turn)
    }

    /// Answers once `record`, which says why the batch was refused, is stored.
    pub fn refuse(&self, refusal: Refusal, record: Record, turn: Turn) -> Reason {
        let reason = refusal.reason;
        let reply = self.clone();
        turn.enqueue(Entry::new(record), move |stored| {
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
