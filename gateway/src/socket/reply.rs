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
    pub ids: BatchIds,
}

/// The frames that one batch stands for. Each gets an answer of its own.
#[derive(Clone)]
pub(super) enum BatchIds {
    One(BatchId),
    /// Frames that were merged. There are none for a step that the gateway takes from a batch that it has answered.
    Several(Arc<[BatchId]>),
}

impl BatchIds {
    fn iter(&self) -> impl Iterator<Item = BatchId> {
        let ids = match self {
            Self::One(id) => std::slice::from_ref(id),
            Self::Several(ids) => &ids[..],
        };
        ids.iter().copied()
    }
}

impl BatchReply {
    pub fn accept(&self) {
        self.outbox.answer(self.ids.iter().map(|id| wire::ack(self.crdt, &self.room, id, UpdateStatusCode::Ok)));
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
        let Self { outbox, crdt, room, ids } = self;
        let answer = |id| [refusal.error(Some(room), Some(id), decision), wire::ack(*crdt, room, id, refusal.status())];
        let without_id = ids.iter().next().is_none().then(|| refusal.error(Some(room), None, decision));
        outbox.answer(ids.iter().flat_map(answer).chain(without_id).collect::<Vec<_>>());
        if refusal.reason == Reason::Unavailable {
            outbox.close(Close::UNAVAILABLE);
        }
    }
}
