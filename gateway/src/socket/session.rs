//! One socket's state, and what each frame from its client leads to. There is no I/O here.

use std::{collections::HashMap, sync::Arc};

use loro_protocol::{BatchId, CrdtType, MAX_MESSAGE_SIZE, ProtocolMessage, RoomErrorCode, UpdateStatusCode};
use serde::Deserialize;
use serde_json::json;
use tiergate_authorizer::{Caller, PresentedToken, bucket::Pace};
use tiergate_policies::{Digest, DocId, Origin, Purpose, Reason};
use tiergate_rooms::ListenerHandle;
use tiergate_store::ReadSet;
use tiergate_sync_core::Sender;
use tokio::time::Instant;
use tokio_tungstenite::tungstenite::Message;

use super::{
    SocketServices,
    close::Close,
    fragments::Fragments,
    merging::WaitingFrames,
    outbox::Outbox,
    presence::PresenceState,
    rejoin::RejoinState,
    resend::Resend,
    rights::RoomRights,
    room,
    room::RoomAddress,
    shown::ShownState,
    slow_link::SentFragments,
    update::Batch,
    watch::{Watch, WatchKey},
    wire,
    wire::Refusal,
};
use crate::limits::{Account, AccountKey, PenaltyState, Rate, SocketMeter};

/// Beyond this many unanswered updates the socket is not read, which slows its client down.
const MAX_UNANSWERED: u64 = 512;
/// A ping with this follows each request to rejoin. Its pong comes after all that was sent in ignorance.
const REJOIN_PING: &[u8] = b"rejoin";

/// One socket's membership of one room.
pub(super) struct Subscription {
    pub listening: ListenerHandle,
    pub caller: Caller,
    pub room: RoomAddress,
    /// The name under which its peer IDs, or its presence keys, are bound.
    pub author: Arc<str>,
    pub rate: Rate,
    pub max_batch_bytes: u64,
    /// The caller's budget of bytes across its sockets, if it has one.
    pub budget: Option<(Arc<Account>, Pace)>,
    /// The digest of the recorded `read` decision that covers what it is sent.
    pub read: Digest,
    pub rights: Arc<RoomRights>,
    pub read_set: ReadSet,
    /// The first batch after a join holds all that was written offline, so it may exceed the cap.
    pub may_catch_up: bool,
    pub sender: Sender,
    pub rejoin: RejoinState,
    pub sent_fragments: SentFragments,
    /// How much it lacked when it joined.
    pub catch_up_bytes: usize,
    pub resend: Option<Box<Resend>>,
    /// How many more batches with no new op are compared with what is stored.
    pub repeats_to_compare: u8,
    /// For an agent.
    pub shown: Option<Box<ShownState>>,
}

/// The state of one socket.
pub struct Session {
    pub(super) services: Arc<SocketServices>,
    pub(super) outbox: Arc<Outbox>,
    pub(super) id: u64,
    origin: Origin,
    /// Set on `/ws/{docId}`.
    pub(super) only_doc: Option<DocId>,
    /// The socket's own token, and what its standing rests on until it expires.
    pub(super) token: Option<(Arc<PresentedToken>, Option<ReadSet>)>,
    /// Names the sender of an update to a room that it has not joined, or was evicted from.
    pub(super) last_presented: Arc<PresentedToken>,
    /// What its client has said that the following joins and updates are for.
    pub(super) purpose: Option<Purpose>,
    /// By [`room::key`]. These and the watches are boxed, because a map with one entry has room for four.
    pub(super) subscriptions: HashMap<Arc<str>, Box<Subscription>>,
    pub(super) watches: HashMap<WatchKey, Box<Watch>>,
    /// What all of the above rests on.
    pub(super) read_set: Option<Arc<ReadSet>>,
    fragments: Fragments,
    pub(super) sent_fragments: SentFragments,
    /// Those that this socket counts against.
    pub(super) accounts: Vec<Arc<Account>>,
    pub(super) penalty: PenaltyState,
    /// When it is dropped, unless it has shown a good token or joined a room.
    pub(super) authenticate_by: Option<Instant>,
    pub(super) meter: SocketMeter,
    pub(super) presence: PresenceState,
    pub(super) paused_until: Option<Instant>,
    pub(super) updates_sent: u64,
    pub(super) has_pending_rejoins: bool,
    /// Whether the edits of some subscription may wait for other authors' ops.
    pub(super) has_waits: bool,
    pub(super) waiting_frames: WaitingFrames,
}

impl Session {
    pub fn new(services: Arc<SocketServices>, origin: Origin, only_doc: Option<DocId>) -> Self {
        let outbox = Outbox::new(services.settings.max_backlog_bytes, &services.sockets.direct_writer);
        Self {
            id: services.sockets.add(&outbox, origin.ip),
            authenticate_by: Some(Instant::now() + services.settings.auth_timeout),
            services,
            outbox,
            origin,
            only_doc,
            token: None,
            last_presented: PresentedToken::nothing(),
            purpose: None,
            subscriptions: HashMap::new(),
            watches: HashMap::new(),
            read_set: None,
            fragments: Fragments::default(),
            sent_fragments: SentFragments::None,
            accounts: Vec::new(),
            penalty: PenaltyState::default(),
            meter: SocketMeter::default(),
            presence: PresenceState::default(),
            paused_until: None,
            updates_sent: 0,
            has_pending_rejoins: false,
            has_waits: false,
            waiting_frames: WaitingFrames::default(),
        }
    }

    pub async fn receive(&mut self, bytes: &[u8]) {
        let message = match wire::decode(bytes) {
            Ok(ProtocolMessage::DocUpdate { crdt, room_id, batch_id, .. }) if bytes.len() > MAX_MESSAGE_SIZE => {
                return self.update(crdt, &room_id, batch_id, Batch::OverFrameLimit(bytes.len() as u64)).await;
            }
            _ if bytes.len() > MAX_MESSAGE_SIZE => Err(Refusal::new(Reason::TooLarge, "a frame is at most 256 KiB")),
            decoded => decoded,
        };
        match message {
            Ok(ProtocolMessage::DocUpdate { crdt, room_id, updates, batch_id }) => {
                self.update(crdt, &room_id, batch_id, Batch::Whole(updates)).await;
            }
            // Boxed, to keep the rarer calls out of every idle socket's memory.
            Ok(other) => Box::pin(self.receive_other(other)).await,
            Err(refusal) => self.refuse_unread(refusal).await,
        }
    }

    async fn refuse_unread(&mut self, refusal: Refusal) {
        self.outbox.send([refusal.error(None, None, None)]);
        self.penalise(refusal.reason, false).await;
    }

    pub(super) fn receive_pong(&mut self, payload: &[u8]) {
        if payload == REJOIN_PING {
            self.subscriptions.values_mut().for_each(|subscription| subscription.rejoin.heard(Instant::now()));
        }
        // Any other ping names the subscription that was the socket's newest when it was sent.
        if let Ok(newest) = payload.try_into().map(u64::from_be_bytes) {
            let answered = self.subscriptions.values_mut().filter(|joined| joined.listening.subscription <= newest);
            answered.for_each(|joined| joined.rejoin.note_pong());
        }
    }

    async fn receive_other(&mut self, message: ProtocolMessage) {
        if matches!(message, ProtocolMessage::JoinRequest { .. } | ProtocolMessage::Leave { .. }) {
            self.pass_waiting_frames().await;
        }
        match message {
            ProtocolMessage::JoinRequest { crdt, room_id, auth, version } => {
                self.join(crdt, room_id, &auth, version).await
            }
            ProtocolMessage::DocUpdateFragmentHeader { crdt, room_id, batch_id, fragment_count, total_size_bytes } => {
                self.recheck().await;
                let max_bytes = self.subscription(crdt, &room_id).map_or(0, |joined| joined.max_batch_bytes);
                // Nothing is buffered for someone whose batch would be denied.
                let writer = self
                    .subscription(crdt, &room_id)
                    .filter(|joined| crdt == CrdtType::Loro && joined.rights.may_send())
                    .map(|joined| {
                        AccountKey::of(
                            joined.caller.presented.credential(&self.services.gate.authorizer),
                            self.origin.ip,
                        )
                    });
                let may_write = writer.is_some();
                let begun = match writer.filter(|_| total_size_bytes <= max_bytes) {
                    Some(writer) => (self.services.sockets.unfinished_bytes)
                        .reserve(writer, total_size_bytes, self.services.settings.max_batch_bytes)
                        .and_then(|bytes| {
                            self.fragments.begin(&room_id, batch_id, fragment_count, bytes, max_bytes, Instant::now())
                        }),
                    None => Err(Refusal::new(
                        Reason::MissingDependencies,
                        "access changed under this batch; rejoin to send it",
                    )),
                };
                if let Err(refusal) = begun {
                    let bytes = if may_write && total_size_bytes > max_bytes { total_size_bytes } else { 0 };
                    self.abandon(crdt, &room_id, batch_id, Batch::Broken { refusal, bytes }).await;
                }
            }
            ProtocolMessage::DocUpdateFragment { crdt, room_id, batch_id, index, fragment } => {
                if self.fragments.is_pong_due(Instant::now()) {
                    self.outbox.send([Message::text("pong")]);
                }
                match self.fragments.add(&room_id, batch_id, index, fragment, Instant::now()) {
                    Ok(Some(update)) => self.update(crdt, &room_id, batch_id, Batch::Whole(vec![update])).await,
                    Ok(None) => {}
                    Err(refusal) => self.abandon(crdt, &room_id, batch_id, Batch::Broken { refusal, bytes: 0 }).await,
                }
            }
            ProtocolMessage::Leave { crdt, room_id } => {
                self.subscriptions.remove(&*room::key(crdt, &room_id));
                self.unwatch_if_left(&room_id);
                self.refresh_read_set();
            }
            ProtocolMessage::Ack { status: UpdateStatusCode::FragmentTimeout, crdt, room_id, .. } => {
                self.receive_fragment_timeout(crdt, &room_id);
            }
            // A client reports its own troubles with these. They ask nothing of the server.
            _ => {}
        }
    }

    async fn abandon(&mut self, crdt: CrdtType, room: &str, id: BatchId, batch: Batch) {
        self.fragments.abandon(id);
        Box::pin(self.update(crdt, room, id, batch)).await;
    }

    pub(super) async fn receive_text(&mut self, text: &str) {
        #[derive(Deserialize)]
        #[serde(tag = "type", rename_all = "lowercase")]
        enum Text {
            Auth {
                token: String,
            },
            Watch {
                document: DocId,
                token: Option<String>,
            },
            Unwatch {
                document: DocId,
            },
            Peers {
                room: String,
                peers: Vec<String>,
            },
            Purpose {
                #[serde(deserialize_with = "Option::deserialize")]
                purpose: Option<String>,
            },
        }
        let frame = serde_json::from_str(text);
        if matches!(frame, Ok(Text::Purpose { .. })) {
            self.pass_waiting_frames().await;
        }
        match (text, frame) {
            ("ping", _) => self.outbox.send([Message::text("pong")]),
            ("pong", _) => {}
            (_, Ok(Text::Auth { token })) => {
                self.services.gate.store.log().catch_up().await;
                let Ok(presented) = self.services.tokens.resolve(PresentedToken::token(token.as_bytes())).await else {
                    return self.outbox.close(Close::UNAVAILABLE);
                };
                match Box::pin(self.authenticate(presented)).await {
                    Ok(subject) => {
                        self.outbox.send([wire::text(json!({ "type": "auth_ok", "subject": subject }))]);
                        Box::pin(self.watch_own_document()).await;
                    }
                    Err((Refusal { reason: Reason::Unavailable, .. }, _)) => self.outbox.close(Close::UNAVAILABLE),
                    Err((refusal, id)) => {
                        self.outbox.send([refusal.frame("auth_error", None, None, id)]);
                        self.outbox.close(if refusal.reason.is_about_a_limit() {
                            Close::RATE_LIMIT
                        } else {
                            Close::AUTH_FAILED
                        });
                    }
                }
            }
            (_, Ok(Text::Watch { document, token })) => Box::pin(self.watch(document, token)).await,
            (_, Ok(Text::Unwatch { document })) => self.unwatch(&document),
            (_, Ok(Text::Peers { room, peers })) => {
                self.recheck().await;
                if let Err(refusal) = self.claim_peers(&room, &peers) {
                    self.outbox.send([refusal.error(Some(&room), None, None)]);
                    self.penalise(refusal.reason, false).await;
                }
            }
            (_, Ok(Text::Purpose { purpose })) => match Purpose::new(&purpose.unwrap_or_default()) {
                Ok(purpose) => self.purpose = purpose,
                Err(error) => {
                    // The frames that follow are not for the earlier purpose.
                    self.purpose = None;
                    self.refuse_unread(Refusal::new(Reason::TooLarge, error)).await;
                }
            },
            (_, Err(_)) => {
                let message = r#"a text frame is `ping` or {"type":"auth","token":…}, or a `watch` or `unwatch` with the ID of a `document`, or {"type":"purpose","purpose":…}, or `peers` with a `room` and its `peers`"#;
                self.refuse_unread(Refusal::new(Reason::MalformedFrame, message)).await;
            }
        }
    }

    /// Does what has come due, and returns when next to call.
    pub(super) async fn run_timers(&mut self, answered: u64) -> Option<Instant> {
        if !self.has_pending_rejoins
            && !self.has_waits
            && self.waiting_frames.is_empty()
            && self.paused_until.is_none()
            && self.fragments.deadline().is_none()
            && self.authenticate_by.is_none()
            && self.presence.due.is_none()
        {
            return None;
        }
        let next_turn = Box::pin(self.pass_due_frames()).await;
        let next_step = if self.has_waits { Box::pin(self.follow_waits()).await } else { None };
        let now = Instant::now();
        if self.authenticate_by.take_if(|deadline| *deadline <= now).is_some() {
            self.end(Close::AUTH_TIMEOUT);
        }
        if self.presence.due.is_some_and(|due| due <= now) {
            Box::pin(self.record_presence()).await;
        }
        while let Some((room, id)) = self.fragments.take_overdue(now) {
            let refusal = Refusal::new(Reason::FragmentTimeout, "the rest of the batch did not arrive");
            self.abandon(CrdtType::Loro, &room, id, Batch::Broken { refusal, bytes: 0 }).await;
        }
        self.paused_until.take_if(|until| *until <= now);
        let mut needs_ping = false;
        for (room, subscription) in &mut self.subscriptions {
            needs_ping |= subscription.rejoin.needs_ping();
            if subscription.rejoin.ask(now, answered) {
                self.outbox.send([
                    wire::room_error(
                        CrdtType::Loro,
                        room,
                        RoomErrorCode::RejoinSuggested,
                        "rejoin to resend refused edits",
                    ),
                    Message::Ping(REJOIN_PING.into()),
                ]);
            }
        }
        if needs_ping {
            let newest = self.subscriptions.values().map(|joined| joined.listening.subscription).max();
            self.outbox.send(newest.map(|newest| Message::Ping(newest.to_be_bytes().to_vec().into())));
        }
        self.has_pending_rejoins = self.subscriptions.values().any(|subscription| subscription.rejoin.is_waiting());
        let retries = self.subscriptions.values().filter_map(|subscription| subscription.rejoin.deadline(now));
        retries
            .chain(next_turn)
            .chain(next_step)
            .chain(self.paused_until)
            .chain(self.fragments.deadline())
            .chain(self.authenticate_by)
            .chain(self.presence.due)
            .min()
    }

    pub(super) fn may_read(&self, answered: u64) -> bool {
        self.paused_until.is_none() && self.updates_sent - answered < MAX_UNANSWERED
    }

    pub(super) fn is_settled(&self, answered: u64) -> bool {
        self.updates_sent == answered
    }

    /// Whether [`Self::run_timers`] must hear of each answer to an update, and of each wake by a room.
    pub(super) fn waits_for_answers(&self) -> bool {
        self.has_pending_rejoins || self.has_waits
    }

    pub(super) fn subscription(&self, crdt: CrdtType, room: &str) -> Option<&Subscription> {
        self.subscriptions.get(&*room::key(crdt, room)).map(Box::as_ref).filter(|joined| joined.room.crdt == crdt)
    }

    pub(super) fn caller(&self, presented: &Arc<PresentedToken>) -> Caller {
        Caller { presented: Arc::clone(presented), origin: self.origin }
    }

    pub(super) fn parse_room(&self, presented: &PresentedToken, crdt: CrdtType, name: &str) -> RoomAddress {
        RoomAddress::parse(&self.services.gate.authorizer, presented, self.only_doc.as_ref(), crdt, name)
    }

    pub(super) fn forget(&mut self, evicted: &[u64]) {
        if !evicted.is_empty() {
            self.subscriptions.retain(|_, joined| !evicted.contains(&joined.listening.subscription));
            self.refresh_read_set();
        }
    }

    pub(super) fn leave_all(&mut self) {
        self.subscriptions.clear();
        self.watches.clear();
        self.token = None;
        self.refresh_read_set();
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.services.sockets.remove(self.id);
    }
}
