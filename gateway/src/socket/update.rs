//! A batch of updates, as a `write` call through the gate.
//!
//! The socket does not wait for the commit. The ack and the relay are sent by the log's writer,
//! once the edit and its record are stored.

use std::sync::Arc;

use loro_protocol::{BatchId, CrdtType, UpdateStatusCode};
use tiergate_audit::EditSummary;
use tiergate_policies::{Action, Ask, Reason};
use tiergate_store::{CommitFailed, Effect, Entry, Record, Turn};
use tiergate_sync_core::{Edit, RoomError, Sender};
use tokio::{task::block_in_place, time::Instant};

use super::{
    Session,
    join::read_refusal,
    live::Scope,
    outbox::{Close, Outbox},
    wire::{self, Refusal},
};
use crate::{
    gate::{Decided, Kind, Load, Permitted},
    rooms::{LiveRoom, Locked},
};

/// A larger batch is imported with the thread's other tasks moved off it.
const MAX_INLINE_BYTES: u64 = 4 << 10;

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

enum Outcome {
    Accepted,
    /// It held nothing new.
    Known,
    Refused(Reason),
    /// It was refused only after its import, so the room has to be loaded again.
    Spoiling(Reason),
}

impl Session {
    pub(super) async fn update(&mut self, crdt: CrdtType, room_id: &str, id: BatchId, batch: Batch) {
        self.review().await;
        let (at, quota) = (Instant::now(), self.app.settings.max_batch_bytes);
        let (bytes, updates) = match batch {
            Batch::Whole(updates) => (updates.iter().map(|update| update.len() as u64).sum(), Ok(updates)),
            Batch::OverFrameLimit(bytes) => (bytes, Err(Refusal::new(Reason::TooLarge, "a frame is at most 256 KiB"))),
            Batch::Broken { refusal, bytes } => (bytes, Err(refusal)),
        };
        let joined = self.subscription(crdt, room_id);
        let (caller, target) = match joined {
            Some(joined) => (joined.caller.clone(), joined.target.clone()),
            None => (self.caller(&self.last_presented), self.parse_room(crdt, room_id).0),
        };
        let load = joined.map(|joined| {
            let max_bytes = if joined.may_catch_up { quota } else { joined.rate.max_update_bytes };
            Load { meter: self.meter, rate: joined.rate, at, bytes, max_bytes }
        });
        let update = Update {
            outbox: Arc::clone(&self.outbox),
            crdt,
            room_id: joined.map_or_else(|| room_id.into(), |joined| Arc::clone(&joined.listening.room.id)),
            id,
            load,
            updates,
            joined: joined.map(|joined| Joined {
                room: Arc::clone(&joined.listening.room),
                subscription: joined.listening.subscription,
                author: Arc::clone(&joined.author),
                scope: joined.scope,
                sender: joined.sender,
            }),
        };
        self.updates_sent += 1;
        let outcome = self.app.gate.pass(caller, Ask::new(Action::Write, target), Arc::new(update)).await;

        let (Some(Load { rate, .. }), Some(joined)) = (load, self.subscriptions.get_mut(room_id)) else { return };
        let charged_bytes = match outcome {
            Outcome::Accepted
            | Outcome::Known
            | Outcome::Refused(Reason::InvalidUpdate | Reason::ForeignPeer | Reason::TooManyPeers) => Some(bytes),
            // A reload costs the whole room, so it takes a second's budget at least.
            Outcome::Spoiling(_) => Some(bytes.max(rate.bytes_per_second.get())),
            Outcome::Refused(_) => None,
        };
        if let Some(charged_bytes) = charged_bytes {
            self.meter.charge(rate, charged_bytes, at);
            joined.may_catch_up = false;
            if bytes > rate.max_update_bytes {
                self.paused_until = Some(at + self.meter.wait(rate, at));
            }
        }
        joined.sender = if matches!(outcome, Outcome::Accepted) { Sender::InStep } else { Sender::Unknown };
        match outcome {
            Outcome::Accepted => joined.retry.accepted(),
            Outcome::Refused(reason) | Outcome::Spoiling(reason) if joined.scope.write && bytes <= quota => {
                joined.retry.refused(reason, at + self.meter.wait(rate, at), self.updates_sent);
                self.has_retries = true;
            }
            _ => {}
        }
    }
}

struct Joined {
    room: Arc<LiveRoom>,
    subscription: u64,
    author: Arc<str>,
    scope: Scope,
    sender: Sender,
}

struct Update {
    outbox: Arc<Outbox>,
    crdt: CrdtType,
    room_id: Arc<str>,
    id: BatchId,
    load: Option<Load>,
    updates: Result<Vec<Vec<u8>>, Refusal>,
    joined: Option<Joined>,
}

impl Update {
    fn fail(self: Arc<Self>, refusal: Refusal, mut record: Record, turn: Turn) -> Outcome {
        let reason = refusal.reason;
        record.failure = record.decision.is_allow().then_some(reason);
        // The batch itself need not wait in the queue.
        let (outbox, crdt, room, id) = (Arc::clone(&self.outbox), self.crdt, Arc::clone(&self.room_id), self.id);
        turn.stream(Entry::new(record), move |stored| {
            outbox.answer([
                refusal.error(Some(&room), Some(id), stored.ok()),
                wire::ack(crdt, &room, id, refusal.status()),
            ]);
            if stored.is_err() || reason == Reason::Unavailable {
                outbox.close(Close::UNAVAILABLE);
            }
        });
        Outcome::Refused(reason)
    }

    fn denial(&self, denied: &Decided) -> Refusal {
        let (denial, scope) = (denied.decision.denial(), self.joined.as_ref().map(|joined| joined.scope));
        match (denial, self.load, scope) {
            (Some(denial), Some(load), _) if denial.reason == Reason::RateLimit => Refusal {
                retry_after: Some(load.meter.wait(load.rate, load.at)),
                ..Refusal::new(denial.reason, &denial.message)
            },
            (Some(denial), Some(Load { bytes, max_bytes, .. }), _) if denial.reason == Reason::TooLarge => {
                Refusal::new(denial.reason, format!("the batch has {bytes} bytes, and the limit is {max_bytes}"))
            }
            (Some(denial), _, Some(scope)) if !denial.reason.is_about_the_token() => {
                Refusal::new(scope.reason_not_to_write(), &denial.message)
            }
            _ => read_refusal(denial),
        }
    }
}

/// A room that has taken an edit which is not yet in the log. It stays locked until it is.
struct Imported {
    room: Arc<LiveRoom>,
    loaded: Locked,
    subscription: u64,
    author: Arc<str>,
    edit: Option<Edit>,
}

impl Drop for Imported {
    /// The right to write ended during the import. Loro cannot take an edit back.
    fn drop(&mut self) {
        if self.edit.is_some() {
            self.loaded.room.spoil();
        }
    }
}

impl Kind for Arc<Update> {
    /// A refusal says whether it spoiled the room.
    type Plan = Result<Imported, (Refusal, bool)>;
    type Answer = Outcome;

    fn operation(&self) -> &'static str {
        "update"
    }

    fn load(&self) -> Option<Load> {
        self.load
    }

    fn enters_room(&self) -> bool {
        true
    }

    async fn prepare(&self, Permitted { permit, .. }: &Permitted) -> Self::Plan {
        let (Joined { room, subscription, author, sender, .. }, updates) = match (&self.joined, &self.updates) {
            (Some(joined), Ok(updates)) => (joined, updates),
            (None, _) => return Err((Refusal::new(Reason::NotJoined, "join the room first"), false)),
            (_, Err(refusal)) => return Err((refusal.clone(), false)),
        };
        let mut loaded = room.lock(permit).await.map_err(|error| (Refusal::new(Reason::Unavailable, error), false))?;
        let mut apply = || loaded.room.apply(author, updates, *sender);
        let is_large = self.load.is_some_and(|load| load.bytes > MAX_INLINE_BYTES);
        let edit = if is_large { block_in_place(apply) } else { apply() };
        let edit = edit.map_err(|error| (room_refusal(error), loaded.room.is_spoiled()))?;
        Ok(Imported { room: Arc::clone(room), loaded, subscription: *subscription, author: Arc::clone(author), edit })
    }

    async fn commit(
        self,
        Permitted { permit, .. }: Permitted,
        plan: Self::Plan,
        record: Record,
        turn: Turn,
    ) -> Outcome {
        let mut imported = match plan {
            Ok(imported) => imported,
            Err((refusal, has_spoiled)) => {
                return match self.fail(refusal, record, turn) {
                    Outcome::Refused(reason) if has_spoiled => Outcome::Spoiling(reason),
                    refused => refused,
                };
            }
        };
        let edit = imported.edit.take();
        let Imported { room, loaded, subscription, author, .. } = &mut imported;

        // A batch of known ops rests on the room too: the edit that it repeats may not be stored yet.
        let (mut entry, mut frames) = (Entry::new(record).resting_on(&loaded.lineage), Vec::new());
        let outcome = if edit.is_some() { Outcome::Accepted } else { Outcome::Known };
        if let Some(Edit { update, kinds, op_count, new_peers }) = edit {
            loaded.logged_bytes += update.len();
            frames = wire::update_frames(&room.id, room.next_number(), &update);
            let summary = EditSummary::new(&update, kinds.names(), op_count);
            entry = entry
                .with_effect(&permit, Effect::Update { data: update, summary, author: Arc::clone(author), new_peers });
        }
        let (outbox, room, sender, id) = (Arc::clone(&self.outbox), Arc::clone(room), *subscription, self.id);
        turn.stream(entry, move |stored| match stored {
            Ok(_) => {
                room.each_listener(|listener, outbox| {
                    if listener != sender && !frames.is_empty() {
                        outbox.send_content(listener, &frames);
                    }
                });
                outbox.answer([wire::ack(CrdtType::Loro, &room.id, id, UpdateStatusCode::Ok)]);
            }
            Err(error @ CommitFailed) => {
                let refusal = Refusal::new(Reason::Unavailable, error);
                outbox.answer([
                    refusal.error(Some(&room.id), Some(id), None),
                    wire::ack(CrdtType::Loro, &room.id, id, refusal.status()),
                ]);
                // A commit can fail and yet be stored. Everyone rejoins, and gets what is there.
                outbox.close(Close::UNAVAILABLE);
                room.each_listener(|_, outbox| outbox.close(Close::UNAVAILABLE));
            }
        });
        outcome
    }

    async fn refuse(self, denied: Arc<Decided>, record: Record, turn: Turn) -> Outcome {
        let refusal = self.denial(&denied);
        self.fail(refusal, record, turn)
    }
}

fn room_refusal(error: RoomError) -> Refusal {
    let reason = match error {
        RoomError::MissingDependencies => Reason::MissingDependencies,
        RoomError::ForeignPeer(_) => Reason::ForeignPeer,
        RoomError::TooManyPeers => Reason::TooManyPeers,
        RoomError::Broken(_) => Reason::Unavailable,
        RoomError::InvalidUpdate(_) | RoomError::InvalidVersion | RoomError::TooDeep => Reason::InvalidUpdate,
    };
    Refusal::new(reason, error)
}
