//! Wakes the clients whose edits build on ops that a room does not have yet, when those are stored on any node.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tiergate_sync_core::{OpCounts, Part, RoomError, op_counts_of};

use super::{Claim, Draft, LiveTier, RoomChange, RoomMessage};
use crate::listener::Connection;

/// One client's wait for some ops, until it is dropped.
pub struct AwaitedOps {
    part: Part,
    connection: Arc<dyn Connection>,
    wanted: OpCounts,
    state: Mutex<(OpCounts, AwaitedNews)>,
}

/// What has happened to the awaited peer IDs.
#[derive(Debug, Clone, Copy, Default)]
pub struct AwaitedNews {
    pub has_new_ops: bool,
    pub has_new_claims: bool,
}

impl AwaitedOps {
    /// How many ops the room has under each awaited peer ID.
    pub fn stored(&self) -> OpCounts {
        self.state.lock().0.clone()
    }

    pub fn have_all_arrived(&self) -> bool {
        let (stored, _) = &*self.state.lock();
        self.wanted.iter().all(|(peer, wanted)| stored.get(peer).is_some_and(|count| count >= wanted))
    }

    /// Since the last call.
    pub fn take_news(&self) -> AwaitedNews {
        std::mem::take(&mut self.state.lock().1)
    }

    fn concerns(&self, peers: &[u64]) -> bool {
        peers.iter().any(|peer| self.wanted.contains_key(peer))
    }

    fn note_ops(&self, part: &Part, update: &[u8], peers: &[u64]) {
        let follows = self.part == *part || matches!((&self.part, part), (Part::Fork(_), Part::Content));
        if !follows || !self.concerns(peers) {
            return;
        }
        let (stored, news) = &mut *self.state.lock();
        for (peer, end) in op_counts_of(update) {
            if let (Some(count), Some(wanted)) = (stored.get_mut(&peer), self.wanted.get(&peer))
                && *count < end.min(*wanted)
            {
                *count = end;
                news.has_new_ops = true;
                self.connection.wake();
            }
        }
    }
}

/// All who wait for ops in one tier.
#[derive(Default)]
pub(super) struct Awaiting(Mutex<Vec<Weak<AwaitedOps>>>);

impl Awaiting {
    pub fn note_ops(&self, part: &Part, update: &[u8], peers: &[u64]) {
        self.each(|awaited| awaited.note_ops(part, update, peers));
    }

    pub fn note_claims(&self, peers: &[u64]) {
        self.each(|awaited| {
            if awaited.concerns(peers) {
                awaited.state.lock().1.has_new_claims = true;
                awaited.connection.wake();
            }
        });
    }

    fn each(&self, tell: impl Fn(&AwaitedOps)) {
        self.0.lock().retain(|awaited| awaited.upgrade().inspect(|awaited| tell(awaited)).is_some());
    }
}

impl LiveTier {
    /// Starts to wait for `wanted`. `draft` is this tier's, so that no edit is missed.
    pub fn await_ops(
        &self,
        draft: &mut Draft,
        part: &Part,
        wanted: OpCounts,
        connection: Arc<dyn Connection>,
    ) -> Result<Arc<AwaitedOps>, RoomError> {
        let state = Mutex::new((draft.tier().op_counts(part, wanted.keys().copied())?, AwaitedNews::default()));
        let awaited = Arc::new(AwaitedOps { part: part.clone(), connection, wanted, state });
        let mut all = self.awaiting.0.lock();
        all.retain(|earlier| earlier.strong_count() > 0);
        all.push(Arc::downgrade(&awaited));
        drop(all);
        // Another node's edits are announced before the tier takes them.
        for change in &self.inbox.lock().changes {
            if let RoomChange::Relay { part, update, peers, .. } = change {
                awaited.note_ops(part, update, peers);
            }
        }
        Ok(awaited)
    }

    /// Notes what a client of this node has shown, and tells the other nodes.
    pub fn claim(&self, part: &Part, claim: Claim) {
        if self.adopt_claim(part, &claim) && self.store.is_shared() {
            let message =
                RoomMessage::Claim { doc: self.doc.clone(), tag: self.tag.clone(), part: part.clone(), claim };
            self.store.log().send_to_peers((self.encode_message)(message));
        }
    }

    /// Returns whether it said anything new.
    pub(super) fn adopt_claim(&self, part: &Part, claim: &Claim) -> bool {
        let changed = self.claims.lock().add(part, claim);
        self.awaiting.note_claims(&changed);
        !changed.is_empty()
    }
}
