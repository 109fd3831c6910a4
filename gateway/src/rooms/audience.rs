//! Who listens to a tier's rooms, and what each of them is sent.

use std::sync::Arc;

use loro_protocol::{CrdtType, RoomErrorCode};
use serde_json::{Value, json};
use tiergate_policies::Timestamp;
use tiergate_sync_core::{
    Part,
    presence::{Caps, News, Presence, PresenceError, Visitor},
};
use tokio_tungstenite::tungstenite::Message;

use super::{
    LiveTier, Step,
    crowd::{Crowd, MAX_UNPACED_READERS},
    inbox::Tap,
};
use crate::socket::{Close, Outbox, wire};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum RoomKind {
    Stored(Part),
    Presence,
}

impl RoomKind {
    pub fn crdt(&self) -> CrdtType {
        if *self == Self::Presence { CrdtType::LoroEphemeralStore } else { CrdtType::Loro }
    }
}

/// Whose presence a listener may see.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Sight {
    pub people: bool,
    pub agents: bool,
}

pub struct Listener {
    pub subscription: u64,
    pub outbox: Arc<Outbox>,
    pub kind: RoomKind,
    /// The room's ID as this client wrote it. An app document and an agent's fork have more than one.
    pub name: Arc<str>,
    pub sight: Sight,
}

pub struct Audience {
    listeners: Vec<Listener>,
    crowd: Crowd,
    pub(super) presence: Presence,
    last_number: u64,
    /// As of the last sweep.
    quarantined: Vec<String>,
}

impl Audience {
    pub(super) fn new(started_at: Timestamp) -> Self {
        Self {
            listeners: Vec::new(),
            crowd: Crowd::default(),
            presence: Presence::new(started_at.millis()),
            last_number: 0,
            quarantined: Vec::new(),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.listeners.is_empty()
    }

    pub(super) fn listens_to(&self, part: &Part) -> bool {
        self.listeners.iter().any(|listener| matches!(&listener.kind, RoomKind::Stored(own) if own == part))
    }

    /// Returns whether it still remembers anyone's presence.
    pub(super) fn tidy(&mut self) -> bool {
        self.presence.tidy(Timestamp::now().millis())
    }

    /// A number that this tier has not given before. One counter for all would tell a reader how busy the others are.
    pub fn next_number(&mut self) -> u64 {
        self.last_number += 1;
        self.last_number
    }

    pub(super) fn relay(&mut self, part: &Part, sender: Option<u64>, update: &[u8], notice: Option<&Value>) {
        let (number, mut encoded) = (self.next_number(), Vec::<(&str, Vec<Message>)>::new());
        let is_a_crowd = self.listeners.iter().filter(|listener| listener.follows(part)).count() > MAX_UNPACED_READERS;
        let mut unwoken = Vec::new();
        for listener in &self.listeners {
            if Some(listener.subscription) == sender || !listener.follows(part) {
                continue;
            }
            if !encoded.iter().any(|(name, _)| **name == *listener.name) {
                let frames = wire::update_frames(CrdtType::Loro, &listener.name, number, update);
                encoded.push((
                    &listener.name,
                    notice.map(|notice| addressed(notice, &listener.name)).into_iter().chain(frames).collect(),
                ));
            }
            if let Some((_, frames)) = encoded.iter().find(|(name, _)| **name == *listener.name) {
                if !is_a_crowd {
                    listener.outbox.send_content(listener.subscription, frames);
                } else if listener.outbox.hold_content(listener.subscription, frames) {
                    unwoken.push(Arc::clone(&listener.outbox));
                }
            }
        }
        if !unwoken.is_empty() {
            self.crowd.wake(unwoken);
        }
    }

    /// After a rejection, a fork's clients hold ops that the room does not, and have to start again.
    pub(super) fn close_fork(&mut self, fork: &Part, was_accepted: bool) {
        let is_there = |listener: &Listener| matches!(&listener.kind, RoomKind::Stored(own) if own == fork);
        let notice = json!({ "type": if was_accepted { "suggestion-accepted" } else { "suggestion-rejected" } });
        for Listener { subscription, outbox, name, .. } in self.listeners.iter().filter(|listener| is_there(listener)) {
            outbox.send_content(*subscription, &[addressed(&notice, name)]);
            if !was_accepted {
                outbox.evict(
                    *subscription,
                    wire::room_error(CrdtType::Loro, name, RoomErrorCode::Evicted, "suggestion-rejected"),
                );
            }
        }
        self.listeners.retain(|listener| was_accepted || !is_there(listener));
    }

    /// The room's history was rewritten. Clients that could not go on from their own copy are put out.
    pub(super) fn reload(&mut self, part: &Part, reason: &str, evicts: bool) {
        for Listener { subscription, outbox, name, .. } in
            self.listeners.iter().filter(|listener| listener.follows(part))
        {
            outbox.send_content(*subscription, &[addressed(&json!({ "type": "reload", "reason": reason }), name)]);
            if evicts {
                outbox.evict(*subscription, wire::room_error(CrdtType::Loro, name, RoomErrorCode::Evicted, reason));
            }
        }
        self.listeners.retain(|listener| !evicts || !listener.follows(part));
    }

    pub(super) fn quarantine(&mut self, nodes: Vec<String>) {
        if nodes != self.quarantined {
            self.listeners.iter().for_each(|listener| listener.tell_quarantined(&nodes));
            self.quarantined = nodes;
        }
    }

    pub(super) fn close_all(&self, close: Close) {
        self.listeners.iter().for_each(|listener| listener.outbox.close(close));
    }

    pub(super) fn spread(&mut self, news: Option<News>, sender: u64) {
        let Some(news) = news else { return };
        let number = self.next_number();
        self.listeners
            .iter()
            .filter(|listener| listener.subscription != sender)
            .for_each(|listener| listener.tell(&news, number));
    }
}

impl Listener {
    /// A fork follows the content, so its listeners get the content's updates too.
    fn follows(&self, part: &Part) -> bool {
        matches!(&self.kind, RoomKind::Stored(own) if own == part || matches!((own, part), (Part::Fork(_), Part::Content)))
    }

    fn tell_quarantined(&self, nodes: &[String]) {
        if self.kind == RoomKind::Stored(Part::Content) {
            let notice = addressed(&json!({ "type": "integrity-quarantine", "nodes": nodes }), &self.name);
            self.outbox.send_content(self.subscription, &[notice]);
        }
    }

    fn tell(&self, News { author, new_keys, update }: &News, number: u64) {
        if self.kind == RoomKind::Presence && self.sight.people && (self.sight.agents || !author.starts_with("agent:"))
        {
            let notice = (!new_keys.is_empty())
                .then(|| addressed(&json!({ "type": "presence", "subject": author, "keys": new_keys }), &self.name));
            let frames = notice.into_iter().chain(wire::update_frames(self.kind.crdt(), &self.name, number, update));
            self.outbox.send_content(self.subscription, &frames.collect::<Vec<_>>());
        }
    }
}

fn addressed(notice: &Value, room: &str) -> Message {
    let mut notice = notice.clone();
    notice.as_object_mut().map(|fields| fields.insert("room".into(), room.into()));
    wire::text(notice)
}

/// A place among a tier's listeners, until dropped.
pub struct Listening {
    pub tier: Arc<LiveTier>,
    pub subscription: u64,
}

impl LiveTier {
    pub fn show(&self, from: &Visitor<'_>, batch: &[Vec<u8>], caps: Caps) -> Result<(), PresenceError> {
        let mut audience = self.audience.lock();
        let news = audience.presence.apply(from, batch, caps, Timestamp::now().millis())?;
        news.iter().for_each(|news| self.tell_presence(from.id, news));
        audience.spread(news, from.id);
        Ok(())
    }

    pub fn listen(self: &Arc<Self>, listener: Listener, meanwhile: Option<Tap>) -> Listening {
        let (mut audience, subscription) = (self.audience.lock(), listener.subscription);
        for step in meanwhile.iter().flat_map(|tap| std::mem::take(&mut *tap.lock())) {
            if let Step::Relay { part, update, .. } = step
                && listener.follows(&part)
            {
                let frames = wire::update_frames(CrdtType::Loro, &listener.name, audience.next_number(), &update);
                listener.outbox.send_content(subscription, &frames.into_iter().collect::<Vec<_>>());
            }
        }
        if listener.kind == RoomKind::Presence {
            for (_, news) in audience.presence.current().collect::<Vec<_>>() {
                listener.tell(&news, audience.next_number());
            }
        }
        if !audience.quarantined.is_empty() {
            listener.tell_quarantined(&audience.quarantined);
        }
        audience.listeners.push(listener);
        Listening { tier: Arc::clone(self), subscription }
    }
}

impl Drop for Listening {
    fn drop(&mut self) {
        let mut audience = self.tier.audience.lock();
        audience.listeners.retain(|listener| listener.subscription != self.subscription);
        let news = audience.presence.leave(self.subscription, Timestamp::now().millis());
        news.iter().for_each(|news| self.tier.tell_presence(self.subscription, news));
        audience.spread(news, self.subscription);
    }
}
