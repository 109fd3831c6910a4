//! A join, as a `read` call through the gate.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use loro_protocol::{CrdtType, Permission, ProtocolMessage};
use tiergate_policies::{Action, Ask, Reason, Target, capability::RateClass};
use tiergate_store::{CommitFailed, Entry, Record, Turn};
use tiergate_sync_core::{CatchUp, RoomError, Sender};
use tokio::{task::block_in_place, time::Instant};

use super::{
    Session,
    admission::MAX_HOLD,
    live::Scope,
    outbox::{Close, Outbox},
    retry::Retry,
    session::Subscription,
    wire::{self, Refusal},
};
use crate::{
    app::App,
    gate::{Caller, Decided, Kind, Load, Permitted, Presented},
    limits::{Account, Spend},
    rooms::{LiveRoom, Locked},
};

const MAX_ROOMS: usize = 1024;

static LAST_SUBSCRIPTION: AtomicU64 = AtomicU64::new(0);

impl Session {
    pub(super) async fn join(&mut self, crdt: CrdtType, room_id: String, auth: &[u8], version: Vec<u8>) {
        let presented = match &self.token {
            _ if !auth.is_empty() => Presented::token(auth),
            Some((token, _)) => Arc::clone(token),
            None => Presented::nothing(),
        };
        let (caller, (target, is_content)) = (self.caller(&presented), self.parse_room(&presented, crdt, &room_id));
        // The stock client gives a room up when its rejoin is refused, so one that holds ops is slowed instead.
        let patience = if version.len() > 1 { MAX_HOLD } else { Duration::ZERO };
        let (account, load) = match self.admit(&presented, patience).await {
            Ok(account) => (account, Load::default()),
            Err(load) => (None, load),
        };
        self.last_presented = presented;

        // A rejoin replaces the subscription, and its catch-up makes up for the gap.
        let earlier = is_content.then(|| self.subscriptions.remove(room_id.as_str())).flatten();
        let obstacle = if !is_content {
            Some(Refusal::new(Reason::UnsupportedRoom, "only `{docId}/{tier}` rooms of type %LOR are served"))
        } else if self.subscriptions.len() >= MAX_ROOMS {
            Some(Refusal::new(Reason::TooManyRooms, format!("a socket joins at most {MAX_ROOMS} rooms")))
        } else {
            None
        };
        let (app, outbox) = (Arc::clone(&self.app), Arc::clone(&self.outbox));
        let retry = earlier.as_ref().map(|earlier| earlier.retry).unwrap_or_default();
        // The room stays in memory meanwhile, but sends nothing more under the old subscription.
        let _room = earlier.map(|earlier| Arc::clone(&earlier.listening.room));
        let ask = Ask::new(Action::Read, target.clone());
        let join = Join {
            app,
            outbox,
            caller: caller.clone(),
            crdt,
            room_id,
            target,
            version,
            obstacle,
            retry,
            account,
            load,
        };

        match self.app.gate.pass(caller, ask, Arc::new(join)).await {
            Ok(Some(joined)) => {
                if joined.caller.presented.text().is_none() {
                    let now = Instant::now();
                    self.meter.charge(joined.rate, 1, 0, now);
                    self.paused_until = self.meter.wait(joined.rate, now).map(|wait| now + wait);
                }
                self.authenticate_by = None;
                self.subscriptions.insert(Arc::clone(&joined.listening.room.name), joined);
            }
            Ok(None) if load.exceeds().is_some() && self.subscriptions.is_empty() => self.end(Close::RATE_LIMIT),
            Ok(None) => self.penalise(Reason::SubdocForbidden, false).await,
            Err(CommitFailed) => self.outbox.close(Close::UNAVAILABLE),
        }
        self.refresh_basis();
    }
}

struct Join {
    app: Arc<App>,
    outbox: Arc<Outbox>,
    caller: Caller,
    crdt: CrdtType,
    room_id: String,
    target: Target,
    version: Vec<u8>,
    /// Told only to someone who may read the tier.
    obstacle: Option<Refusal>,
    retry: Retry,
    account: Option<Arc<Account>>,
    load: Load,
}

type Answer = Result<Option<Subscription>, CommitFailed>;

impl Join {
    async fn fail(&self, refusal: Refusal, mut record: Record, turn: Turn) -> Answer {
        record.failure = record.decision.is_allow().then_some(refusal.reason);
        let id = turn.commit(Entry::new(record), |id| id).await?;
        self.outbox
            .send([refusal.error(Some(&self.room_id), None, Some(id)), refusal.join_error(self.crdt, &self.room_id)]);
        Ok(None)
    }
}

impl Kind for Arc<Join> {
    type Plan = Result<(Arc<LiveRoom>, Locked, CatchUp), Refusal>;
    type Answer = Answer;

    fn operation(&self) -> &'static str {
        "join"
    }

    fn load(&self) -> Option<Load> {
        Some(self.load)
    }

    fn enters_room(&self) -> bool {
        true
    }

    async fn prepare(&self, Permitted { permit, .. }: &Permitted) -> Self::Plan {
        let (Target::Tier(doc, tier), None) = (&self.target, &self.obstacle) else {
            return Err(self.obstacle.clone().unwrap_or_else(Refusal::hidden));
        };
        let room = self.app.rooms.get(permit, doc, tier).ok_or_else(Refusal::hidden)?;
        if *room.name != self.room_id {
            return Err(Refusal::new(Reason::UnsupportedRoom, format!("this room is joined as {}", room.name)));
        }
        let mut loaded = room.lock(permit).await.map_err(|error| Refusal::new(Reason::Unavailable, error))?;
        match block_in_place(|| loaded.room.catch_up(&self.version)) {
            Ok(catch_up) => Ok((room, loaded, catch_up)),
            Err(error @ RoomError::InvalidVersion) => Err(Refusal::new(Reason::InvalidVersion, error)),
            Err(error) => Err(Refusal::new(Reason::Unavailable, error)),
        }
    }

    async fn commit(
        self,
        Permitted { decided, now, .. }: Permitted,
        plan: Self::Plan,
        record: Record,
        turn: Turn,
    ) -> Answer {
        let (room, loaded, catch_up) = match plan {
            Ok(plan) => plan,
            Err(refusal) => return self.fail(refusal, record, turn).await,
        };
        let mut basis = decided.basis.clone();
        let scope = Scope::probe(&self.app.gate.judge, &self.caller, &self.target, now, &mut basis);
        let permission = if scope.write { Permission::Write } else { Permission::Read };
        let (crdt, room_id, version) = (self.crdt, self.room_id.clone(), catch_up.version);
        let joined = wire::binary(&ProtocolMessage::JoinResponseOk { crdt, room_id, permission, version, extra: None });
        let missed: Vec<_> = catch_up
            .updates
            .iter()
            .flat_map(|update| wire::update_frames(&room.name, room.next_number(), update))
            .collect();
        // The catch-up holds every edit queued before this entry. Listening starts at this entry's
        // place in the log, so the client gets each later edit, and none that is not yet stored.
        let (outbox, listened) = (Arc::clone(&self.outbox), Arc::clone(&room));
        let listening = turn.commit(Entry::new(record).resting_on(&loaded.lineage), move |_| {
            let id = LAST_SUBSCRIPTION.fetch_add(1, Ordering::Relaxed);
            outbox.send([joined]);
            outbox.send_content(id, &missed);
            listened.listen(id, &outbox)
        });
        drop(loaded);

        let credential = decided.decision.credential();
        let settings = &self.app.settings;
        let (rate, max_batch_bytes) = match credential.capability() {
            Some(token) => (settings.rate(token.claims.rate_class), settings.max_batch_bytes),
            None => {
                let anonymous = settings.limits.anonymous;
                (
                    anonymous.rate(settings.rate(RateClass::Standard)),
                    settings.max_batch_bytes.min(anonymous.bytes_per_minute.get()),
                )
            }
        };
        let pace = Spend::Bytes.pace(credential, &settings.limits, &self.app.gate.judge.index.read());
        // Anyone can give an agent any name, so it is an author only together with its user.
        let subject = credential.subject();
        let author = credential.delegator().map_or_else(|| subject.to_string(), |user| format!("{user}/{subject}"));
        Ok(Some(Subscription {
            listening: listening.await?,
            caller: self.caller.clone(),
            target: self.target.clone(),
            author: author.into(),
            rate,
            max_batch_bytes,
            budget: self.account.clone().zip(pace),
            read: *decided.decision.digest(),
            scope,
            basis,
            may_catch_up: true,
            sender: Sender::Unknown,
            retry: self.retry.rejoined(catch_up.client_has_more),
        }))
    }

    async fn refuse(self, denied: Arc<Decided>, record: Record, turn: Turn) -> Answer {
        self.fail(Refusal::of_read(denied.decision.denial(), self.load), record, turn).await
    }
}
