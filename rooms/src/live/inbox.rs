//! What other nodes have stored in a tier, until its LoroDocs have taken it.
//!
//! A room takes an edit before it is stored, and most edits commute with those of other nodes. Where
//! two might not, the one that was stored first wins: the other's lineage is lost, and with it its commit.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tiergate_store::Lineage;
use tiergate_sync_core::Part;

use super::RoomChange;

/// The changes that a client has missed between its catch-up and its place among the listeners.
pub type MissedChanges = Arc<Mutex<Vec<RoomChange>>>;

/// What an edit on its way to the log needs no other node to touch.
#[derive(Default)]
pub struct WriteSet {
    peers: Vec<u64>,
    forks: Vec<Part>,
    is_whole: bool,
}

impl WriteSet {
    pub fn of(changes: &[RoomChange], is_whole: bool) -> Self {
        let mut write_set = Self { is_whole, ..Self::default() };
        for change in changes {
            match change {
                RoomChange::Relay { peers, .. } | RoomChange::Bind { peers, .. } => write_set.peers.extend(peers),
                RoomChange::CloseFork { fork, .. } => write_set.forks.push(fork.clone()),
                RoomChange::Keep { .. } | RoomChange::Reload { .. } => write_set.is_whole = true,
                RoomChange::Compacted { .. } => {}
            }
        }
        write_set
    }

    fn clashes_with(&self, change: &RoomChange) -> bool {
        let RoomChange::Relay { part, peers, .. } = change else { return false };
        self.is_whole || self.forks.contains(part) || peers.iter().any(|peer| self.peers.contains(peer))
    }
}

/// The changes from other nodes that a tier's LoroDocs have yet to take.
#[derive(Default)]
pub struct Inbox {
    /// That of the tier in memory, from the moment that it starts to load.
    lineage: Option<Lineage>,
    pub(super) changes: Vec<RoomChange>,
    write_sets: Vec<Weak<WriteSet>>,
    missed: Vec<Weak<Mutex<Vec<RoomChange>>>>,
}

impl Inbox {
    /// For a load that begins now, and so finds all that has come.
    pub fn restart(&mut self) -> Lineage {
        self.lose();
        self.lineage.insert(Lineage::default()).clone()
    }

    pub fn lose(&mut self) {
        self.lineage.take().iter().for_each(Lineage::lose);
        (self.changes, self.write_sets, self.missed) = Default::default();
    }

    pub fn receive(&mut self, change: &RoomChange) {
        let is_a_rewrite = matches!(change, RoomChange::Reload { .. } | RoomChange::CloseFork { .. });
        let clashes = self.write_sets.iter().filter_map(Weak::upgrade).any(|write_set| write_set.clashes_with(change));
        if is_a_rewrite || clashes || self.lineage.as_ref().is_none_or(Lineage::is_lost) {
            return self.lose();
        }
        self.missed.iter().filter_map(Weak::upgrade).for_each(|missed| missed.lock().push(change.clone()));
        self.changes.push(change.clone());
    }

    /// It holds until it is dropped.
    pub fn register(&mut self, write_set: WriteSet) -> Arc<WriteSet> {
        if self.changes.iter().any(|change| write_set.clashes_with(change)) {
            self.lose();
        }
        let write_set = Arc::new(write_set);
        self.write_sets.retain(|earlier| earlier.strong_count() > 0);
        self.write_sets.push(Arc::downgrade(&write_set));
        write_set
    }

    pub fn record_missed(&mut self) -> MissedChanges {
        let missed = Arc::new(Mutex::new(self.changes.clone()));
        self.missed.retain(|earlier| earlier.strong_count() > 0);
        self.missed.push(Arc::downgrade(&missed));
        missed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn edit(part: Part, peer: u64) -> RoomChange {
        RoomChange::Relay { part, update: Vec::new(), peers: vec![peer], notice: None }
    }

    #[test]
    fn only_what_may_not_commute_loses_the_lineage_whichever_comes_first() {
        let fork = || Part::Fork("user:a".into());
        let accept = || RoomChange::CloseFork { fork: fork(), was_accepted: true };
        let reload = || RoomChange::Reload { part: Part::Content, reason: String::new(), evicts: true };
        for (own, theirs, clashes) in [
            (edit(Part::Content, 1), edit(Part::Content, 2), false),
            (edit(Part::Content, 1), edit(fork(), 1), true),
            (accept(), edit(Part::Content, 2), false),
            (accept(), edit(fork(), 2), true),
            (reload(), edit(Part::Content, 2), true),
            (edit(Part::Content, 1), reload(), true),
        ] {
            for is_claimed_first in [true, false] {
                let mut inbox = Inbox::default();
                let (lineage, write_set) = (inbox.restart(), || WriteSet::of(std::slice::from_ref(&own), false));
                let _early = is_claimed_first.then(|| inbox.register(write_set()));
                inbox.receive(&theirs);
                let _late = (!is_claimed_first).then(|| inbox.register(write_set()));
                assert_eq!(lineage.is_lost(), clashes);
            }
        }
    }
}
