//! A batch of updates, as a `write` call through the gate.
//!
//! The socket does not wait for the commit. The ack and the relay are sent by the log's writer,
//! once the edit and its record are stored.

use std::{
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use loro_protocol::{BatchId, CrdtType, UpdateStatusCode};
use tiergate_admin_api::Allowance;
use tiergate_audit::EditSummary;
use tiergate_policies::{Action, Ask, Reason};
use tiergate_store::{CommitFailed, Effect, Entry, Record, Turn};
use tiergate_sync_core::{Edit, RoomError, Sender};
use tokio::{task::block_in_place, time::Instant};

use super::{
    Session,
    live::Scope,
    outbox::{Close, Outbox},
    session::Subscription,
    wire::{self, Refusal},
};
use crate::{
    gate::{Decided, Kind, Load, Permitted},
    limits::Spend,
    rooms::{LiveRoom, Locked},
};

/// A larger batch is imported with the thread's other tasks moved off it.
const MAX_INLINE_BYTES: u64 = 4 << 10;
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
        let at = Instant::now();
        let (bytes, updates) = match batch {
            Batch::Whole(updates) => (updates.iter().map(|update| update.len() as u64).sum(), Ok(updates)),
            Batch::OverFrameLimit(bytes) => (bytes, Err(Refusal::new(Reason::TooLarge, "a frame is at most 256 KiB"))),
            Batch::Broken { refusal, bytes } => (bytes, Err(refusal)),
        };
        let joined = self.subscription(crdt, room_id);
        let (caller, target) = match joined {
            Some(joined) => (joined.caller.clone(), joined.target.clone()),
            None => (self.caller(&self.last_presented), self.parse_room(&self.last_presented, crdt, room_id).0),
        };
        let load = joined.map(|joined| Load {
            bytes,
            max_bytes: if joined.may_catch_up { joined.max_batch_bytes } else { joined.rate.max_update_bytes },
            wait: self.wait(joined, at),
            ..Load::default()
        });
        let update = Update {
            outbox: Arc::clone(&self.outbox),
            crdt,
            room_id: joined.map_or_else(|| room_id.into(), |joined| Arc::clone(&joined.listening.room.name)),
            id,
            load,
            updates,
            joined: joined.map(|joined| Joined {
                room: Arc::clone(&joined.listening.room),
                subscription: joined.listening.subscription,
                author: Arc::clone(&joined.author),
                scope: joined.scope,
                sender: joined.sender,
                allowance: self
                    .app
                    .rules
                    .allowance
                    .of(&self.app.gate.judge.index.read(), &joined.listening.room.usage.owner),
            }),
        };
        self.updates_sent += 1;
        let outcome = self.app.gate.pass(caller, Ask::new(Action::Write, target), Arc::new(update)).await;

        let is_defiant = load.is_some_and(|load| self.settle(room_id, &outcome, load, at));
        match outcome {
            Outcome::Accepted | Outcome::Known => self.conduct.accepted(),
            Outcome::Refused(reason) | Outcome::Spoiling(reason) => self.penalise(reason, is_defiant).await,
        }
    }

    /// How long until the socket, its caller and the document all have a budget, if one has none.
    fn wait(&self, joined: &Subscription, at: Instant) -> Option<Duration> {
        let of_caller = joined
            .budget
            .as_ref()
            .and_then(|(account, pace)| account.with(Spend::Bytes, |bucket| bucket.wait(*pace, at)));
        let of_document = joined.listening.room.pace.lock().wait(self.app.settings.limits.document.pace(), at);
        self.meter.wait(joined.rate, at).max(of_caller).max(of_document)
    }

    /// Charges for a batch, and plans its resend. Returns whether the client is ignoring a request to rejoin.
    fn settle(&mut self, room_id: &str, outcome: &Outcome, Load { bytes, wait, .. }: Load, at: Instant) -> bool {
        let Some(joined) = self.subscriptions.get_mut(room_id) else { return false };
        let (rate, limits) = (joined.rate, &self.app.settings.limits);
        let charged_bytes = match outcome {
            Outcome::Accepted
            | Outcome::Known
            | Outcome::Refused(Reason::InvalidUpdate | Reason::ForeignPeer | Reason::TooManyPeers) => Some(bytes),
            // A reload costs the whole room, so it takes a second's budget at least.
            Outcome::Spoiling(_) => Some(bytes.max(rate.bytes.each_second())),
            Outcome::Refused(_) => None,
        };
        if let Some(charged_bytes) = charged_bytes {
            let weight = if self.conduct.is_slowed(at) { 2 } else { 1 };
            self.meter.charge(rate, weight, weight * charged_bytes, at);
            joined.listening.room.pace.lock().charge(1, limits.document.pace(), at);
            if let Some((account, pace)) = &joined.budget {
                account.with(Spend::Bytes, |bucket| bucket.charge(charged_bytes, *pace, at));
            }
            joined.may_catch_up = false;
            if bytes > rate.max_update_bytes {
                self.paused_until = Some(at + self.meter.rest(rate, at));
            }
        }
        joined.sender = if matches!(outcome, Outcome::Accepted) { Sender::InStep } else { Sender::Unknown };
        match *outcome {
            Outcome::Accepted => joined.retry.accepted(),
            Outcome::Refused(reason) | Outcome::Spoiling(reason)
                if joined.scope.write && bytes <= joined.max_batch_bytes =>
            {
                let least = if reason == Reason::QuotaExceeded { COMPACTION_TIME } else { wait.unwrap_or_default() };
                joined.retry.refused(reason, at + self.meter.rest(rate, at).max(least), self.updates_sent);
                self.has_retries = true;
            }
            _ => {}
        }
        joined.retry.is_ignored(Duration::from_secs(limits.penalty.grace_seconds.into()), at)
    }
}

struct Joined {
    room: Arc<LiveRoom>,
    subscription: u64,
    author: Arc<str>,
    scope: Scope,
    sender: Sender,
    /// That of the document's owner.
    allowance: Allowance,
}

impl Joined {
    fn fits(&self, bytes: u64) -> Result<(), Refusal> {
        self.allowance.fits(&self.room.usage, bytes).map_err(|quota| {
            self.room.is_pressed.store(true, Ordering::Relaxed);
            Refusal::over(quota.told_to_owner(*self.author == *self.room.usage.owner.as_str()))
        })
    }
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
            (Some(denial), Some(Load { bytes, max_bytes, .. }), _) if denial.reason == Reason::TooLarge => {
                Refusal::new(denial.reason, format!("the batch has {bytes} bytes, and the limit is {max_bytes}"))
            }
            (Some(denial), _, Some(scope))
                if !denial.reason.is_about_the_token() && !denial.reason.is_about_a_limit() =>
            {
                Refusal::new(scope.reason_not_to_write(), &denial.message)
            }
            _ => Refusal::of_read(denial, self.load.unwrap_or_default()),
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
        let (joined @ Joined { room, subscription, author, sender, .. }, updates) = match (&self.joined, &self.updates)
        {
            (Some(joined), Ok(updates)) => (joined, updates),
            (None, _) => return Err((Refusal::new(Reason::NotJoined, "join the room first"), false)),
            (_, Err(refusal)) => return Err((refusal.clone(), false)),
        };
        let mut loaded = room.lock(permit).await.map_err(|error| (Refusal::new(Reason::Unavailable, error), false))?;
        // A large batch may be mostly known ops, so only its import shows what it adds.
        let bytes = self.load.map_or(0, |load| load.bytes);
        let is_large = bytes > MAX_INLINE_BYTES;
        joined.fits(bytes.min(MAX_INLINE_BYTES)).map_err(|refusal| (refusal, false))?;
        let mut apply = || loaded.room.apply(author, updates, *sender);
        let edit = if is_large { block_in_place(apply) } else { apply() };
        let edit = edit.map_err(|error| (room_refusal(error), loaded.room.is_spoiled()))?;
        let added =
            edit.as_ref().map(|edit| edit.update.len() as u64).filter(|added| is_large || *added > MAX_INLINE_BYTES);
        let imported =
            Imported { room: Arc::clone(room), loaded, subscription: *subscription, author: Arc::clone(author), edit };
        added.map_or(Ok(()), |added| joined.fits(added)).map_err(|refusal| (refusal, true))?;
        Ok(imported)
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
        let mut unstored = None;
        if let Some(Edit { update, kinds, op_count, new_peers }) = edit {
            room.grow(loaded, update.len());
            frames = wire::update_frames(&room.name, room.next_number(), &update);
            let (summary, author) = (EditSummary::new(&update, kinds.names(), op_count), Arc::clone(author));
            let effect = if room.relayed.is_some() {
                unstored = Some((update, new_peers.into_iter().map(move |peer| (peer, author.to_string()))));
                Effect::Relay(summary)
            } else {
                Effect::Update { data: update, summary, author, new_peers }
            };
            entry = entry.with_effect(&permit, effect);
        }

        let (outbox, room, sender, id) = (Arc::clone(&self.outbox), Arc::clone(room), *subscription, self.id);
        turn.stream(entry, move |stored| match stored {
            Ok(_) => {
                if let Some((relayed, (update, authors))) = room.relayed.as_ref().zip(unstored) {
                    let mut relayed = relayed.lock();
                    relayed.updates.push(update);
                    relayed.authors.extend(authors);
                }
                room.each_listener(|listener, outbox| {
                    if listener != sender && !frames.is_empty() {
                        outbox.send_content(listener, &frames);
                    }
                });
                outbox.answer([wire::ack(CrdtType::Loro, &room.name, id, UpdateStatusCode::Ok)]);
            }
            Err(error @ CommitFailed) => {
                let refusal = Refusal::new(Reason::Unavailable, error);
                outbox.answer([
                    refusal.error(Some(&room.name), Some(id), None),
                    wire::ack(CrdtType::Loro, &room.name, id, refusal.status()),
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
