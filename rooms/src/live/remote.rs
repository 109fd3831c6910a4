//! The rooms' part in a cluster: other nodes' edits and presence.

use std::sync::Arc;

use tiergate_authorizer::bucket::Pace;
use tiergate_policies::{DocId, DocKind, TierTag, Timestamp};
use tiergate_sync_core::{Part, presence::PresenceUpdate};
use tokio::time::Instant;

use super::{Claim, LiveTier, RoomChange, Rooms};

/// The high bits of a presence client's ID are its node's ID, and 0 for this node.
const NODE_SHIFT: u32 = 40;

/// What the rooms of one node tell those of the others.
pub enum RoomMessage {
    Changes(DocId, TierTag, Vec<RoomChange>),
    Presence { doc: DocId, tag: TierTag, client_id: u64, author: Arc<str>, update: Vec<u8> },
    Claim { doc: DocId, tag: TierTag, part: Part, claim: Claim },
}

impl LiveTier {
    pub(super) fn changes_message(&self, changes: Vec<RoomChange>) -> Vec<u8> {
        (self.encode_message)(RoomMessage::Changes(self.doc.clone(), self.tag.clone(), changes))
    }

    pub(super) fn tell_presence(&self, client_id: u64, PresenceUpdate { author, update, .. }: &PresenceUpdate) {
        if self.store.is_shared() {
            let doc = self.doc.clone();
            let tag = self.tag.clone();
            let author = Arc::clone(author);
            let update = update.clone();
            self.store.log().send_to_peers((self.encode_message)(RoomMessage::Presence {
                doc,
                tag,
                client_id,
                author,
                update,
            }));
        }
    }
}

impl Rooms {
    pub fn follow(&self, doc: &DocId, tag: &TierTag, changes: Vec<RoomChange>, pace: Pace) {
        let id = format!("{doc}/{tag}");
        let tier = self.live.lock().get(id.as_str()).map(|(tier, _)| Arc::clone(tier));
        let Some(owner) = self.store.index().read().documents().get(doc).map(|doc| doc.owner.clone()) else { return };
        let usage = self.store.usage().of(doc, &owner);
        tier.iter().for_each(|tier| tier.writers.note_changes(&changes));
        for change in changes {
            tier.iter().for_each(|tier| tier.inbox.lock().receive(&change));
            // A room in memory corrects these when it takes the change.
            match &change {
                RoomChange::Relay { part, update, .. } => {
                    usage.add(&format!("{id}{}", part.suffix()).into(), update.len() as u64);
                    tier.iter().for_each(|tier| tier.pace.lock().charge(1, pace, Instant::now()));
                }
                RoomChange::Compacted { part, bytes } => {
                    usage.set(&format!("{id}{}", part.suffix()).into(), *bytes as u64)
                }
                RoomChange::CloseFork { fork, .. } => usage.set(&format!("{id}{}", fork.suffix()).into(), 0),
                _ => {}
            }
            if let Some(tier) = &tier {
                change.announce(tier, None);
            }
        }
    }

    pub fn adopt_presence(
        &self,
        (doc, tag): (&DocId, &TierTag),
        (node, client_id): (u32, u64),
        author: &Arc<str>,
        update: &[u8],
    ) {
        let Some(tier) = self.entry(doc, tag) else { return };
        let mut audience = tier.audience.lock();
        let client_id = u64::from(node) << NODE_SHIFT | client_id;
        let presence_update = audience.presence.adopt(client_id, author, update);
        audience.broadcast_presence(presence_update, client_id);
    }

    pub fn adopt_claim(&self, doc: &DocId, tag: &TierTag, part: &Part, claim: &Claim) {
        if let Some(tier) = self.entry(doc, tag) {
            tier.adopt_claim(part, claim);
        }
    }

    /// For a node that has just come.
    pub fn repeat_presence(&self) {
        for tier in self.all() {
            let audience = tier.audience.lock();
            let own = audience.presence.current().filter(|(client_id, _)| client_id >> NODE_SHIFT == 0);
            own.for_each(|(client_id, presence_update)| tier.tell_presence(client_id, &presence_update));
        }
    }

    pub fn forget_presence_on(&self, node: u32) {
        for tier in self.all() {
            let mut audience = tier.audience.lock();
            let client_ids = audience.presence.current().map(|(client_id, _)| client_id);
            for client_id in
                client_ids.filter(|client_id| client_id >> NODE_SHIFT == u64::from(node)).collect::<Vec<_>>()
            {
                let presence_update = audience.presence.leave(client_id, Timestamp::now().millis());
                audience.broadcast_presence(presence_update, client_id);
            }
        }
    }

    pub fn attended_ephemeral(&self) -> Vec<DocId> {
        let is_attended =
            |tier: &Arc<LiveTier>| tier.doc.kind() == DocKind::Ephemeral && !tier.audience.lock().is_empty();
        self.all().into_iter().filter(is_attended).map(|tier| tier.doc.clone()).collect()
    }

    /// Each is loaded again when it is next used.
    pub fn lose_all(&self) {
        self.all().iter().for_each(|tier| tier.inbox.lock().lose());
    }
}
