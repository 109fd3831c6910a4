//! A join, as a `read` call through the gate.

use std::{
    collections::BTreeSet,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use loro_protocol::{CrdtType, Permission, ProtocolMessage};
use serde_json::json;
use tiergate_authorizer::{Authorization, Caller, LimitStatus, PresentedToken};
use tiergate_policies::{Author, Credential, Reason, capability::RateClass};
use tiergate_rooms::{Connection, Listener, LiveTier, LockedTier, RoomKind, peer_author};
use tiergate_store::{CommitFailed, Effect, Entry, Record, Turn};
use tiergate_sync_core::{CatchUp, OpCounts, RoomError, Sender};
use tokio::{task::block_in_place, time::Instant};

use super::{
    Session, SocketServices,
    abandoned::Abandoned,
    admission::MAX_HOLD,
    close::Close,
    outbox::Outbox,
    rejoin::RejoinState,
    resend::{Announcement, Resend},
    rights::RoomRights,
    room,
    room::RoomAddress,
    session::Subscription,
    shown,
    shown::ShownState,
    watch, wire,
    wire::Refusal,
};
use crate::{
    gate::{CallKind, Disclosure, Permitted, agent_of},
    limits::{Account, Budget, Rate},
};

const MAX_ROOMS: usize = 1024;
/// A copy that reuses its peer ID shows it in its first edits. To compare them can cost as much as a join.
const REPEATS_TO_COMPARE: u8 = 8;

static LAST_SUBSCRIPTION: AtomicU64 = AtomicU64::new(0);

impl Session {
    pub(super) async fn join(&mut self, crdt: CrdtType, room_id: String, auth: &[u8], version: Vec<u8>) {
        self.services.gate.store.log().catch_up().await;
        let presented = match &self.token {
            _ if !auth.is_empty() => match self.services.tokens.resolve(PresentedToken::token(auth)).await {
                Ok(presented) => presented,
                Err(refusal) => {
                    // Closed without an answer, the stock client connects and joins again.
                    self.outbox.send([refusal.error(Some(&room_id), None, None)]);
                    return self.outbox.close(Close::UNAVAILABLE);
                }
            },
            Some((token, _)) => Arc::clone(token),
            None => PresentedToken::nothing(),
        };
        let caller = self.caller(&presented);
        let room = self.parse_room(&presented, crdt, &room_id);
        // The stock client gives a room up when its rejoin is refused, so one that holds ops is slowed instead.
        let patience = if holds_ops(&version) { MAX_HOLD } else { Duration::ZERO };
        let (account, limit_status) = match self.admit(&presented, patience).await {
            Ok(account) => (account, LimitStatus::default()),
            Err(limit_status) => (None, limit_status),
        };
        self.last_presented = presented;

        // A rejoin replaces the subscription, and its catch-up makes up for the gap.
        let key: Arc<str> = room::key(crdt, &room_id).into();
        let mut earlier = self.subscriptions.remove(&key);
        let obstacle = if room.kind.is_none() {
            let message = "a room is `{docId}/{tier}` as %LOR or %EPH, or that with `/comments` or `/suggestions/{subject}` as %LOR";
            Some(Refusal::new(Reason::UnsupportedRoom, message))
        } else if self.subscriptions.len() >= MAX_ROOMS {
            Some(Refusal::new(Reason::TooManyRooms, format!("a socket joins at most {MAX_ROOMS} rooms")))
        } else {
            None
        };
        let services = Arc::clone(&self.services);
        let outbox = Arc::clone(&self.outbox);
        let rejoin = earlier.as_ref().map(|earlier| earlier.rejoin).unwrap_or_default();
        let resend = earlier.as_mut().and_then(|earlier| earlier.resend.take());
        // The room stays in memory meanwhile, but sends nothing more under the old subscription.
        let _room = earlier.map(|earlier| Arc::clone(&earlier.listening.tier));
        let request = room.to_read();
        let join = JoinCall {
            services,
            outbox,
            caller: caller.clone(),
            room,
            version,
            obstacle,
            abandoned: self.take_abandoned(&caller, &key),
            rejoin,
            resend,
            account,
            limit_status,
        };

        match self.services.gate.pass(caller.stating(self.purpose.as_ref()), request, Arc::new(join)).await {
            Ok(Some(joined)) => {
                if joined.caller.presented.text().is_none() {
                    self.charge_anonymous_frame();
                }
                self.authenticate_by = None;
                let caller = joined.caller.clone();
                self.subscriptions.insert(key, Box::new(joined));
                if let Some(name) = watch::document_of(&room_id) {
                    self.watch_unasked(name, caller).await;
                }
            }
            Ok(None) if limit_status.exceeds().is_some() && self.subscriptions.is_empty() => {
                self.end(Close::RATE_LIMIT)
            }
            Ok(None) => self.penalise(Reason::SubdocForbidden, false).await,
            Err(CommitFailed) => self.outbox.close(Close::UNAVAILABLE),
        }
        self.refresh_read_set();
    }
}

/// An empty version vector is one byte.
fn holds_ops(version: &[u8]) -> bool {
    version.len() > 1
}

fn total_bytes(updates: &[Vec<u8>]) -> usize {
    updates.iter().map(Vec::len).sum()
}

struct JoinCall {
    services: Arc<SocketServices>,
    outbox: Arc<Outbox>,
    caller: Caller,
    room: RoomAddress,
    version: Vec<u8>,
    /// Told only to someone who may read the tier.
    obstacle: Option<Refusal>,
    abandoned: Option<Abandoned>,
    rejoin: RejoinState,
    resend: Option<Box<Resend>>,
    account: Option<Arc<Account>>,
    limit_status: LimitStatus,
}

type JoinResult = Result<Option<Subscription>, CommitFailed>;

impl JoinCall {
    async fn fail(&self, refusal: Refusal, mut record: Record, turn: Turn) -> JoinResult {
        record.failure = record.decision.is_allow().then_some(refusal.reason);
        let id = turn.commit(Entry::new(record), |id| id).await?;
        self.outbox.send([refusal.error(Some(&self.room.name), None, Some(id))]);
        // Closed without an answer, the stock client connects and joins again.
        if refusal.reason == Reason::RateLimit && holds_ops(&self.version) {
            self.outbox.close(Close::RATE_LIMIT);
        } else {
            self.outbox.send([refusal.join_error(self.room.crdt, &self.room.name)]);
        }
        Ok(None)
    }

    /// The rate of a socket with this credential, and the size of its first batch.
    fn limits(&self, credential: &Credential) -> (Rate, u64) {
        let settings = &self.services.settings;
        let Some(token) = credential.capability() else {
            let anonymous = settings.limits.anonymous;
            let max_batch_bytes = settings.max_batch_bytes.min(anonymous.bytes_per_minute.get());
            return (anonymous.rate(settings.rate(RateClass::Standard)), max_batch_bytes);
        };
        (settings.rate(token.claims.rate_class), settings.max_batch_bytes)
    }

    /// The field `extra` of the answer.
    fn extra(&self, credential: &Credential, rights: &RoomRights, rate: Rate) -> Vec<u8> {
        let has_token = self.caller.presented.text().is_some();
        let pace = self.services.update_pace(self.room.kind.as_ref(), has_token, rate);
        let to_thousandths = |rate: f64| (rate * 1000.0).round() / 1000.0;
        let limits = json!({
            "updatesPerSecond": to_thousandths(pace.rate()),
            "bytesPerSecond": rate.bytes.rate().round(),
            "maxUpdateBytes": rate.max_update_bytes,
            "burstSeconds": pace.burst().as_secs(),
        });
        json!({ "actions": rights.actions(), "author": Author::of(credential), "limits": limits })
            .to_string()
            .into_bytes()
    }

    /// Notes what a writer's copy holds beyond the room.
    fn announce(
        &self,
        tier: &LiveTier,
        locked: Option<&LockedTier>,
        author: &str,
        surplus: OpCounts,
    ) -> Option<Box<Resend>> {
        let announcement = match (locked, &self.room.kind, self.room.target.tier()) {
            (Some(locked), Some(RoomKind::Stored(part)), Some((doc, _))) if !surplus.is_empty() => {
                let unowned =
                    surplus.keys().copied().filter(|peer| locked.tier.owner_of(part, *peer).is_none()).collect();
                let follows_a_start = self.services.awaits_editors_of(doc);
                let follows_a_restore = follows_a_start && self.services.start.is_restore;
                Some(Announcement { tier, part, author, surplus, unowned, follows_a_start, follows_a_restore })
            }
            _ => None,
        };
        Resend::rejoined(self.resend.as_deref(), announcement)
    }
}

/// A room that is ready to be joined.
struct PreparedJoin {
    tier: Arc<LiveTier>,
    kind: RoomKind,
    /// Held until the join is queued, so that no edit falls between the catch-up and the listening.
    /// `None` for presence, which needs no document.
    locked: Option<LockedTier>,
    catch_up: CatchUp,
    /// What the client has that the room lacks.
    surplus: OpCounts,
}

impl CallKind for Arc<JoinCall> {
    type Plan = Result<PreparedJoin, Refusal>;
    type Response = JoinResult;

    fn operation(&self) -> &'static str {
        "join"
    }

    fn limit_status(&self) -> Option<LimitStatus> {
        Some(self.limit_status)
    }

    fn runs_outside_turns(&self) -> bool {
        true
    }

    async fn prepare(&self, Permitted { permit, .. }: &Permitted) -> Self::Plan {
        if let Some(obstacle) = &self.obstacle {
            return Err(obstacle.clone());
        }
        let (doc, tag) = self.room.target.tier().ok_or_else(Refusal::hidden)?;
        let kind = self.room.kind.clone().ok_or_else(Refusal::hidden)?;
        self.services.rooms.check_region(doc).map_err(|error| Refusal::new(Reason::WrongRegion, error))?;
        let tier = self.services.rooms.get(permit, doc, tag).ok_or_else(Refusal::hidden)?;
        let RoomKind::Stored(part) = &kind else {
            return Ok(PreparedJoin {
                tier,
                kind,
                locked: None,
                catch_up: CatchUp::default(),
                surplus: OpCounts::new(),
            });
        };
        let mut locked = tier.lock(permit, part).await.map_err(|error| Refusal::new(Reason::Unavailable, error))?;
        let compared = block_in_place(|| {
            let catch_up = locked.tier.catch_up(part, &self.version)?;
            let surplus =
                if catch_up.client_has_more { locked.tier.surplus(part, &self.version)? } else { OpCounts::new() };
            Ok((catch_up, surplus))
        });
        match compared {
            Ok((catch_up, surplus)) => {
                self.abandoned.map_or(Ok(()), |abandoned| abandoned.check(total_bytes(&catch_up.updates)))?;
                Ok(PreparedJoin { tier, kind, locked: Some(locked), catch_up, surplus })
            }
            Err(error @ RoomError::RolledBack) => Err(Refusal::new(Reason::RolledBack, error)),
            Err(error @ RoomError::InvalidVersion) => Err(Refusal::new(Reason::InvalidVersion, error)),
            Err(error) => Err(Refusal::new(Reason::Unavailable, error)),
        }
    }

    /// Who is present is known only once the subscription listens.
    fn disclosures(&self, Permitted { permit, .. }: &Permitted, plan: &Self::Plan) -> Vec<Disclosure> {
        let (Some(agent), Ok(prepared)) = (agent_of(permit.decision().credential()), plan) else { return Vec::new() };
        vec![shown::disclosure(agent, &self.room, &prepared.tier, &BTreeSet::new())]
    }

    async fn commit(
        self,
        Permitted { permit, authorization, now }: Permitted,
        plan: Self::Plan,
        record: Record,
        turn: Turn,
    ) -> JoinResult {
        let PreparedJoin { tier, kind, locked, catch_up, surplus } = match plan {
            Ok(prepared) => prepared,
            Err(refusal) => return self.fail(refusal, record, turn).await,
        };
        let CatchUp { version, updates, client_has_more } = catch_up;
        let mut read_set = authorization.read_set.clone();
        let (rights, presence_decisions) =
            RoomRights::probe(&self.services.gate.authorizer, &self.caller, &self.room, now, &mut read_set);
        let permission = if rights.may_send() { Permission::Write } else { Permission::Read };
        let credential = authorization.decision.credential();
        let (rate, max_batch_bytes) = self.limits(credential);
        let crdt = self.room.crdt;
        let name = Arc::clone(&self.room.name);
        let joined = wire::binary(&ProtocolMessage::JoinResponseOk {
            crdt,
            room_id: name.to_string(),
            permission,
            version,
            extra: Some(self.extra(credential, &rights, rate)),
        });
        let number = || tier.audience.lock().next_number();
        let missed: Vec<_> =
            updates.iter().flat_map(|update| wire::update_frames(crdt, &name, number(), update)).collect();

        // The catch-up holds every edit queued before this entry. Listening starts at this entry's
        // place in the log, so the client gets each later edit, and none that is not yet stored.
        let is_presence = kind == RoomKind::Presence;
        let author = if is_presence {
            super::presence::key_owner(credential, &rights.visibility)
        } else {
            peer_author(credential)
        };
        // A reader is nobody's rival for a peer ID.
        let surplus = if rights.may_send() { surplus } else { OpCounts::new() };
        let resend = self.announce(&tier, locked.as_ref(), &author, surplus);
        // It is decided as a `read`, and shows no content.
        let note = is_presence.then(|| Effect::Note(json!({ "joinPresence": {} })));
        let entry = Entry::new(record)
            .with_effects(&permit, None, Vec::from_iter(note))
            .after(presence_decisions.iter().map(|authorization| authorization.record("join", now)).collect());
        let entry = locked.iter().fold(entry, |entry, locked| entry.resting_on(&locked.lineage));
        let shown = ShownState::of(authorization.decision.credential());
        if shown.is_some() {
            self.outbox.note_agent();
        }
        let outbox = Arc::clone(&self.outbox);
        let visibility = rights.visibility.clone();
        let missed_changes = locked.is_some().then(|| tier.inbox.lock().record_missed());
        let listening = turn.commit(entry, move |_| {
            let subscription = LAST_SUBSCRIPTION.fetch_add(1, Ordering::Relaxed);
            outbox.send([joined]);
            outbox.send_content(subscription, &missed);
            tier.listen(Listener { subscription, connection: outbox, kind, name, visibility }, missed_changes)
        });
        drop(locked);

        let settings = &self.services.settings;
        let pace = Budget::Bytes.pace(credential, &settings.limits, &self.services.gate.authorizer.index.read());
        Ok(Some(Subscription {
            listening: listening.await?,
            caller: self.caller.clone(),
            room: self.room.clone(),
            author: author.into(),
            rate,
            max_batch_bytes,
            budget: self.account.clone().zip(pace),
            read: authorization.decision.digest_without_unread_run(),
            rights: Arc::new(rights),
            read_set,
            may_catch_up: true,
            sender: Sender::Unknown,
            rejoin: self.rejoin.rejoined(client_has_more, Instant::now()),
            sent_fragments: Default::default(),
            catch_up_bytes: total_bytes(&updates),
            resend,
            repeats_to_compare: REPEATS_TO_COMPARE,
            shown,
        }))
    }

    async fn refuse(self, denied: Arc<Authorization>, record: Record, turn: Turn) -> JoinResult {
        self.fail(Refusal::of_read(denied.decision.denial(), self.limit_status), record, turn).await
    }
}
