//! An update of presence, as a `presence:show` call through the gate.
//!
//! Cursors move many times a second, and nothing of them is kept. So they are passed on at once, and
//! a run of them under one decision is recorded as one row with a count.

use std::{sync::Arc, time::Duration};

use tiergate_authorizer::{Authorization, LimitStatus, bucket::Bucket};
use tiergate_policies::{Author, Credential, Reason, Subject, SubjectKind};
use tiergate_rooms::{LiveTier, PresenceVisibility};
use tiergate_store::{Entry, Precondition, Record, Turn};
use tiergate_sync_core::presence::{PresenceClient, PresenceError, PresenceLimits, split_visitor, visitor_author};
use tokio::time::Instant;

use super::{
    Session, SocketServices,
    reply::{BatchIds, BatchReply},
    room,
    room::RoomAddress,
    update::Passage,
    wire::Refusal,
};
use crate::gate::{CallKind, Permitted};

pub const PRESENCE_RECORD_INTERVAL: Duration = Duration::from_secs(5);
/// A client that rejoins sends everyone's entries in one batch.
const MAX_BATCH_BYTES: u64 = 128 << 10;

/// Whom a caller's keys belong to. Where anonymous callers or a link's holders see one another, each has its own.
pub(super) fn key_owner(caller: &Credential, visibility: &PresenceVisibility) -> String {
    let author = Author::of(caller);
    let is_shared = matches!(caller.subject().kind(), SubjectKind::Anonymous | SubjectKind::Link);
    if is_shared && visibility.people {
        visitor_author(author.as_str(), &format!("{:020x}", ulid::Ulid::generate().random()))
    } else {
        author.to_string()
    }
}

/// One socket's presence, in all its rooms.
#[derive(Default)]
pub(super) struct PresenceState {
    pub pace: Bucket,
    unrecorded: Vec<Record>,
    /// When to record them.
    pub due: Option<Instant>,
}

impl Session {
    /// For a room that this socket has joined.
    pub(super) async fn update_presence(
        &mut self,
        room: RoomAddress,
        ids: BatchIds,
        passage: Passage,
        bytes: u64,
        batch: Result<Vec<Vec<u8>>, Refusal>,
    ) {
        let key = room::key(room.crdt, &room.name);
        let now = Instant::now();
        let limits = self.services.settings.limits;
        let Some(joined) = self.subscriptions.get(&*key) else { return };
        let pace = self.update_pace(joined);
        let wait = match passage {
            Passage::OverRate => Some(self.presence.pace.rest(pace, now)),
            _ => self.presence.pace.take(pace, now).err(),
        };
        let limit_status = LimitStatus { bytes, max_bytes: MAX_BATCH_BYTES, wait, ..LimitStatus::default() };
        let call = PresenceCall {
            reply: BatchReply { outbox: Arc::clone(&self.outbox), crdt: room.crdt, room: Arc::clone(&room.name), ids },
            services: Arc::clone(&self.services),
            tier: Arc::clone(&joined.listening.tier),
            subscription: joined.listening.subscription,
            author: Arc::clone(&joined.author),

            limits: limits.presence.entry_limits(),
            limit_status,
            batch,
        };
        self.updates_sent += 1;
        match self.services.gate.pass(joined.caller.clone(), room.to_write(), Arc::new(call)).await {
            Ok(record) => {
                let PresenceState { unrecorded, due, .. } = &mut self.presence;
                match unrecorded.iter_mut().find(|earlier| earlier.decision.digest() == record.decision.digest()) {
                    Some(earlier) => earlier.repeats += 1,
                    None => unrecorded.push(record),
                }
                due.get_or_insert(now + PRESENCE_RECORD_INTERVAL);
                self.penalty.accepted();
            }
            Err(reason) => self.penalise(reason, false).await,
        }
    }

    pub(super) async fn record_presence(&mut self) {
        self.presence.due = None;
        for record in std::mem::take(&mut self.presence.unrecorded) {
            self.services
                .gate
                .store
                .log()
                .turn()
                .await
                .resting_on(Precondition::Nothing)
                .enqueue(Entry::new(record), drop);
        }
    }
}

struct PresenceCall {
    reply: BatchReply,
    services: Arc<SocketServices>,
    tier: Arc<LiveTier>,
    subscription: u64,
    author: Arc<str>,

    limits: PresenceLimits,
    limit_status: LimitStatus,
    batch: Result<Vec<Vec<u8>>, Refusal>,
}

impl PresenceCall {
    /// Applications name keys for subjects, as in `user:…/cursor`, and take them at their word.
    fn is_anothers_name(&self, key: &str) -> bool {
        let end = key.char_indices().filter(|(_, c)| !c.is_ascii_alphanumeric() && !"._-".contains(*c)).nth(1);
        let name = key.split_at(end.map_or(key.len(), |(at, _)| at)).0;
        let continues = |own: &str| {
            key.strip_prefix(own).is_some_and(|rest| !rest.starts_with(|c: char| c.is_ascii_alphanumeric() || c == '@'))
        };
        let names_a_user = key.split_at(name.len()).1.starts_with('@');
        let (author, _) = split_visitor(&self.author);
        let is_own =
            continues(author) || (!names_a_user && author.split_once('@').is_some_and(|(agent, _)| continues(agent)));
        name.contains(':') && name.parse::<Subject>().is_ok() && !is_own
    }

    fn apply(&self) -> Result<(), Refusal> {
        let is_anothers_name = &|key: &str| self.is_anothers_name(key);
        let client = PresenceClient { id: self.subscription, author: &self.author, is_anothers_name };
        self.tier.apply_presence(&client, self.batch.as_ref().map_err(Clone::clone)?, self.limits).map_err(|error| {
            let reason = match error {
                PresenceError::Invalid => Reason::InvalidUpdate,
                PresenceError::ForeignKey => Reason::ForeignKey,
                PresenceError::TooLarge(_) => Reason::TooLarge,
            };
            Refusal::new(reason, error)
        })
    }
}

impl CallKind for Arc<PresenceCall> {
    type Plan = ();
    /// The record that is still to be written, or why it was refused.
    type Response = Result<Record, Reason>;

    fn operation(&self) -> &'static str {
        "presence"
    }

    fn limit_status(&self) -> Option<LimitStatus> {
        Some(self.limit_status)
    }

    fn waits_for_the_log(&self) -> bool {
        false
    }

    async fn prepare(&self, _: &Permitted) {}

    async fn commit(self, _: Permitted, (): (), record: Record, turn: Turn) -> Self::Response {
        if let Err(refusal) = self.apply() {
            return Err(self.reply.refuse_allowed(&self.services.gate, refusal, record, turn));
        }
        self.reply.accept();
        Ok(record)
    }

    async fn refuse(self, denied: Arc<Authorization>, record: Record, turn: Turn) -> Self::Response {
        let refusal = match denied.decision.denial() {
            // The sender has joined, so the room is no secret to them.
            Some(denial) if denial.reason == Reason::Forbidden => Refusal::denied(denial.reason, denial),
            denial => Refusal::of_read(denial, self.limit_status),
        };
        Err(self.reply.refuse(refusal, record, turn))
    }
}
