//! Who listens to a tier's rooms, and what each of them is sent.

use std::sync::Arc;

use serde_json::{Value, json};
use tiergate_policies::Timestamp;
use tiergate_store::{AccessIndex, Store};
use tiergate_sync_core::{
    Part,
    presence::{Presence, PresenceClient, PresenceError, PresenceLimits, PresenceUpdate, split_visitor},
};

use super::{
    LiveTier, RoomChange,
    inbox::MissedChanges,
    pacer::{DeferredEdit, MAX_UNPACED_READERS, Pacer},
};
use crate::listener::{Frame, Listener, RoomEvent, RoomKind};

/// The listeners of all rooms of one tier, and their presence.
pub struct Audience {
    listeners: Vec<Listener>,
    pacer: Pacer,
    pub(super) presence: Presence,
    last_number: u64,
    /// As of the last sweep.
    quarantined: Vec<String>,
    index: Arc<AccessIndex>,
}

impl Audience {
    pub(super) fn new(started_at: Timestamp, store: &Arc<Store>) -> Self {
        Self {
            listeners: Vec::new(),
            pacer: Pacer::new(store),
            presence: Presence::new(started_at.millis()),
            last_number: 0,
            quarantined: Vec::new(),
            index: Arc::clone(store.index()),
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

    fn is_a_crowd(&self, part: &Part) -> bool {
        self.listeners.len() > MAX_UNPACED_READERS
            && self.listeners.iter().filter(|listener| listener.follows(part)).count() > MAX_UNPACED_READERS
    }

    /// Lets an edit of a crowded room wait for the room's next round. Keep the result until the edit is stored.
    pub fn defer_edit(&self, part: &Part) -> Option<DeferredEdit> {
        if self.is_a_crowd(part) { self.pacer.defer_edit() } else { None }
    }

    pub(super) fn relay(&mut self, part: &Part, sender: Option<u64>, update: &[u8], notice: Option<&Value>) {
        let event = RoomEvent::Edit { number: self.next_number(), update };
        let readers = self.listeners.iter().filter(|listener| listener.follows(part));
        let is_a_crowd = self.is_a_crowd(part);
        let mut by_room_name = Vec::<(&str, Vec<Frame>)>::new();
        let mut unwoken = Vec::new();
        for listener in readers.filter(|listener| Some(listener.subscription) != sender) {
            let (_, frames) = match by_room_name.iter().find(|(name, _)| **name == *listener.name) {
                Some(encoded) => encoded,
                None => &*by_room_name.push_mut((&listener.name, listener.encode(notice, &event))),
            };
            if !is_a_crowd {
                listener.connection.send_content(listener.subscription, frames);
            } else if listener.connection.hold_content(listener.subscription, frames) {
                unwoken.push(Arc::clone(&listener.connection));
            }
        }
        if !unwoken.is_empty() {
            self.pacer.wake(unwoken);
        }
    }

    /// After a rejection, a fork's clients hold ops that the room does not, and have to start again.
    pub(super) fn close_fork(&mut self, fork: &Part, was_accepted: bool) {
        let is_there = |listener: &Listener| matches!(&listener.kind, RoomKind::Stored(own) if own == fork);
        let notice = json!({ "type": if was_accepted { "suggestion-accepted" } else { "suggestion-rejected" } });
        for listener in self.listeners.iter().filter(|listener| is_there(listener)) {
            listener.notify(&notice);
            if !was_accepted {
                listener.evict("suggestion-rejected");
            }
        }
        self.listeners.retain(|listener| was_accepted || !is_there(listener));
    }

    /// The room's history was rewritten. Clients that could not go on from their own copy are put out.
    pub(super) fn reload(&mut self, part: &Part, reason: &str, evicts: bool) {
        for listener in self.listeners.iter().filter(|listener| listener.follows(part)) {
            listener.notify(&json!({ "type": "reload", "reason": reason }));
            if evicts {
                listener.evict(reason);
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

    pub(super) fn disconnect_all(&self) {
        self.listeners.iter().for_each(|listener| listener.connection.disconnect());
    }

    pub(super) fn broadcast_presence(&mut self, presence_update: Option<PresenceUpdate>, sender: u64) {
        let Some(presence_update) = presence_update else { return };
        let number = self.next_number();
        let name = self.name_for(&presence_update);
        self.listeners
            .iter()
            .filter(|listener| listener.subscription != sender)
            .for_each(|listener| listener.tell_presence(&presence_update, name.as_deref(), number));
    }

    /// The name that goes with the announcement of new keys. A cursor that only moves costs no look-up.
    fn name_for(&self, presence_update: &PresenceUpdate) -> Option<String> {
        if presence_update.new_keys.is_empty() { None } else { self.index.display_name(&presence_update.author) }
    }
}

impl Listener {
    fn tell_quarantined(&self, nodes: &[String]) {
        if self.kind == RoomKind::Stored(Part::Content) {
            self.notify(&json!({ "type": "integrity-quarantine", "nodes": nodes }));
        }
    }

    fn tell_presence(
        &self,
        PresenceUpdate { author, new_keys, update }: &PresenceUpdate,
        name: Option<&str>,
        number: u64,
    ) {
        if self.kind == RoomKind::Presence && self.visibility.includes(author) {
            self.connection.note_presence(self.subscription, author);
            if let Some(name) = name.filter(|_| self.visibility.names) {
                self.notify(&json!({ "type": "presence-name", "subject": author, "name": name }));
            }
            let notice = (!new_keys.is_empty()).then(|| match split_visitor(author) {
                (subject, None) => json!({ "type": "presence", "subject": subject, "keys": new_keys }),
                (subject, Some(visitor)) => {
                    json!({ "type": "presence", "subject": subject, "visitor": visitor, "keys": new_keys })
                }
            });
            self.send(notice.as_ref(), &RoomEvent::Presence { number, update });
        }
    }
}

/// A place among a tier's listeners, until dropped.
pub struct ListenerHandle {
    pub tier: Arc<LiveTier>,
    pub subscription: u64,
}

impl LiveTier {
    pub fn apply_presence(
        &self,
        from: &PresenceClient<'_>,
        batch: &[Vec<u8>],
        limits: PresenceLimits,
    ) -> Result<(), PresenceError> {
        let mut audience = self.audience.lock();
        let presence_update = audience.presence.apply(from, batch, limits, Timestamp::now().millis())?;
        presence_update.iter().for_each(|presence_update| self.tell_presence(from.id, presence_update));
        audience.broadcast_presence(presence_update, from.id);
        Ok(())
    }

    pub fn listen(self: &Arc<Self>, listener: Listener, missed_changes: Option<MissedChanges>) -> ListenerHandle {
        let mut audience = self.audience.lock();
        let subscription = listener.subscription;
        for change in missed_changes.iter().flat_map(|missed| std::mem::take(&mut *missed.lock())) {
            if let RoomChange::Relay { part, update, .. } = change
                && listener.follows(&part)
            {
                listener.send(None, &RoomEvent::Edit { number: audience.next_number(), update: &update });
            }
        }
        if listener.kind == RoomKind::Presence {
            for (_, presence_update) in audience.presence.current().collect::<Vec<_>>() {
                let name = audience.name_for(&presence_update);
                listener.tell_presence(&presence_update, name.as_deref(), audience.next_number());
            }
        }
        if !audience.quarantined.is_empty() {
            listener.tell_quarantined(&audience.quarantined);
        }
        audience.listeners.push(listener);
        ListenerHandle { tier: Arc::clone(self), subscription }
    }
}

impl Drop for ListenerHandle {
    fn drop(&mut self) {
        let mut audience = self.tier.audience.lock();
        audience.listeners.retain(|listener| listener.subscription != self.subscription);
        let presence_update = audience.presence.leave(self.subscription, Timestamp::now().millis());
        presence_update.iter().for_each(|presence_update| self.tier.tell_presence(self.subscription, presence_update));
        audience.broadcast_presence(presence_update, self.subscription);
    }
}
