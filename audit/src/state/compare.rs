//! Names each difference between the state that the log leads to and the state that is stored.

use std::collections::{BTreeMap, BTreeSet};

use super::{RoomState, State, StoredBlob};
use crate::finding::{Finding, Findings};

impl State {
    /// `self` is what the log leads to.
    pub fn compare(&self, stored: &Self, findings: &mut Findings) {
        for (name, logged, found) in side_by_side(&self.table_rows, &stored.table_rows) {
            if logged != found {
                findings.push(Finding::general(format!("{name} {}", difference(logged, found))));
            }
        }
        let no_rooms = BTreeMap::new();
        let empty = RoomState::default();
        for (chain, logged, found) in side_by_side(&self.tiers, &stored.tiers) {
            for (part, logged, found) in side_by_side(logged.unwrap_or(&no_rooms), found.unwrap_or(&no_rooms)) {
                logged.unwrap_or(&empty).compare(found.unwrap_or(&empty), chain, part, findings);
            }
        }
    }
}

impl RoomState {
    /// `self` is what the log leads to.
    pub fn compare(&self, stored: &Self, chain: &str, part: &str, findings: &mut Findings) {
        if self.hash() == stored.hash() {
            return;
        }
        let [logged, found] = [self, stored].map(|room| room.snapshot.map(|snapshot| (snapshot.seq, snapshot.hash)));
        if logged != found {
            findings.push(Finding::general(format!("the snapshot of {chain}{part} {}", difference(logged, found))));
        }
        for (peer, logged, found) in side_by_side(&self.peers, &stored.peers) {
            if logged.map(|owner| &owner.author) != found.map(|owner| &owner.author) {
                let problem = format!("the owner of peer ID {peer} in {chain}{part} {}", difference(logged, found));
                findings.push(Finding::general(problem));
            }
        }
        let [logged, found] = [self, stored].map(|room| by_seq(&room.updates));
        for (_, logged, found) in side_by_side(&logged, &found) {
            if let Some(finding) = StoredBlob::compare_updates(chain, logged, found) {
                findings.push(finding);
            }
        }
    }
}

impl StoredBlob {
    /// What is wrong if the log has the update `logged` at one place of `chain`, and `found` is stored there.
    pub fn compare_updates(chain: &str, logged: Option<&Self>, found: Option<&Self>) -> Option<Finding> {
        let (seq, problem) = match (logged, found) {
            (Some(logged), None) if logged.row > 0 => {
                return Some(Finding::by_id(logged.row, "the edit that it accepted is no longer stored"));
            }
            (Some(logged), None) => (logged.seq, "the update is no longer stored"),
            (None, Some(found)) => (found.seq, "an update is stored without its audit row"),
            (Some(logged), Some(found)) if logged.hash != found.hash => {
                (found.seq, "the stored update is not the one recorded")
            }
            _ => return None,
        };
        Some(Finding::in_chain(chain, seq, problem))
    }
}

fn by_seq(updates: &[StoredBlob]) -> BTreeMap<u64, StoredBlob> {
    updates.iter().map(|update| (update.seq, *update)).collect()
}

fn difference<T>(logged: Option<T>, found: Option<T>) -> &'static str {
    match (logged, found) {
        (None, _) => "was added: no row of the log stored it",
        (_, None) => "is missing: no row of the log deleted it",
        _ => "was changed: it is not what the log stored",
    }
}

/// Each key of either map, with its value in both.
fn side_by_side<'a, K: Ord, V>(
    left: &'a BTreeMap<K, V>,
    right: &'a BTreeMap<K, V>,
) -> impl Iterator<Item = (&'a K, Option<&'a V>, Option<&'a V>)> {
    let keys: BTreeSet<_> = left.keys().chain(right.keys()).collect();
    keys.into_iter().map(|key| (key, left.get(key), right.get(key)))
}
