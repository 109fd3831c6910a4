//! Whose are the peer IDs that a room has not stored any op of.
//!
//! Such an ID normally goes to whoever sends it first. But after a backup is restored, every open editor holds and
//! resends everyone's lost ops. So a tier remembers who has announced which IDs, and who has been seen to type under one.

use std::collections::{HashMap, HashSet};

use serde::{Deserialize, Serialize};
use tiergate_sync_core::{OpCounts, Part, ResentBatch};
use tokio::time::Instant;

/// Of one tier. Further peer IDs go to their first sender.
const MAX_CLAIMED_PEERS: usize = 16_000;
/// Of one tier, over all its peer IDs. One user can join under any number of agents' names.
const MAX_HOLDERS: usize = 64_000;

/// What has been learnt about some peer IDs without an owner. `name` is the name that they would be bound to.
#[derive(Clone, Serialize, Deserialize)]
pub enum Claim {
    /// A writer's copy holds this many ops under each.
    Holds { name: String, op_counts: OpCounts },
    /// They came into a writer's copy from outside, while it wrote under another ID.
    Imported { name: String, peers: Vec<u64> },
    /// They are this writer's own.
    Owns { name: String, peers: Vec<u64> },
    /// Their ops were probably stored once and lost, so whoever holds them may only have been sent them.
    Lost { peers: Vec<u64> },
}

/// What is known of one peer ID.
#[derive(Default)]
struct Claimants {
    owner: Option<String>,
    holders: HashMap<String, i32>,
    importers: HashSet<String>,
    is_lost: bool,
}

impl Claimants {
    fn count(&self) -> usize {
        self.holders.len() + self.importers.len()
    }

    /// The holders who may be its author. The author has every op of it, so nobody has more.
    fn candidates(&self) -> Vec<&str> {
        let most = self.holders.values().max();
        let mut names: Vec<_> =
            self.holders.iter().filter(|(_, count)| Some(*count) == most).map(|(name, _)| name.as_str()).collect();
        prefer(&mut names, |name| !self.importers.contains(name));
        // A fork, whose name has spaces, holds the content too. The content never holds a fork's waiting ops.
        prefer(&mut names, |name| !name.contains(' '));
        names
    }
}

/// Keeps the names that `is_preferred` picks, if there are any.
fn prefer(names: &mut Vec<&str>, is_preferred: impl Fn(&str) -> bool) {
    if names.iter().any(|name| is_preferred(name)) {
        names.retain(|name| is_preferred(name));
    }
}

/// The claims on the peer IDs of one tier's rooms. They last for as long as the tier is in memory.
#[derive(Default)]
pub struct Claims {
    /// The content and the forks share their peer IDs, and the comments have their own.
    peers: HashMap<(bool, u64), Claimants>,
    /// The holders and importers of all of them.
    holders: usize,
}

/// Until when a sender leaves other holders time to connect, before it is given a peer ID that is in doubt.
#[derive(Clone, Copy)]
pub struct ClaimDeadlines {
    pub lost: Instant,
    pub imported: Instant,
}

impl Claims {
    fn get(&self, part: &Part, peer: u64) -> Option<&Claimants> {
        self.peers.get(&(*part == Part::Comments, peer))
    }

    /// Returns the peer IDs that it says something new about.
    pub(super) fn add(&mut self, part: &Part, claim: &Claim) -> Vec<u64> {
        let peers = match claim {
            Claim::Holds { op_counts, .. } => op_counts.keys().copied().collect(),
            Claim::Imported { peers, .. } | Claim::Owns { peers, .. } | Claim::Lost { peers } => peers.clone(),
        };
        let mut is_news = |peer: &u64| {
            let key = (*part == Part::Comments, *peer);
            if self.peers.len() >= MAX_CLAIMED_PEERS && !self.peers.contains_key(&key) {
                return false;
            }
            if self.holders >= MAX_HOLDERS && matches!(claim, Claim::Holds { .. } | Claim::Imported { .. }) {
                return false;
            }
            let claimants = self.peers.entry(key).or_default();
            let count_before = claimants.count();
            let is_news = match claim {
                _ if claimants.owner.is_some() => false,
                Claim::Holds { name, op_counts } => {
                    let count = op_counts.get(peer).copied().unwrap_or(0);
                    claimants.holders.insert(name.clone(), count) != Some(count)
                }
                Claim::Imported { name, .. } => claimants.importers.insert(name.clone()),
                Claim::Owns { name, .. } => claimants.owner.replace(name.clone()).is_none(),
                Claim::Lost { .. } => !std::mem::replace(&mut claimants.is_lost, true),
            };
            self.holders += claimants.count() - count_before;
            is_news
        };
        peers.into_iter().filter(|peer| is_news(peer)).collect()
    }

    /// The peer IDs have been stored under `name`, whatever was claimed. Returns those that were claimed.
    pub(super) fn settle(&mut self, part: &Part, peers: &[u64], name: &str) -> Vec<u64> {
        let mut was_claimed = |peer: &u64| {
            let Some(claimants) = self.peers.get_mut(&(*part == Part::Comments, *peer)) else { return false };
            self.holders -= claimants.count();
            *claimants = Claimants { owner: Some(name.to_owned()), ..Claimants::default() };
            true
        };
        peers.iter().copied().filter(|peer| was_claimed(peer)).collect()
    }

    /// Whether nothing speaks against giving `peer` to `name` at once.
    pub fn is_undisputed(&self, part: &Part, peer: u64, name: &str) -> bool {
        self.get(part, peer).is_none_or(|claimants| match &claimants.owner {
            Some(owner) => owner == name,
            None => !claimants.is_lost && !claimants.importers.contains(name) && claimants.candidates().contains(&name),
        })
    }

    /// The peer IDs of `batch` whose ops may be stored under `name` now.
    pub fn own_peers(
        &self,
        part: &Part,
        batch: &ResentBatch,
        name: &str,
        deadlines: ClaimDeadlines,
        now: Instant,
    ) -> HashSet<u64> {
        let claimed_owner = |peer| self.get(part, peer)?.owner.as_deref();
        let owners: HashMap<_, _> =
            batch.owners().filter_map(|(peer, bound)| Some((peer, bound.or(claimed_owner(peer))?))).collect();
        let mut own: HashSet<_> = owners.iter().filter(|(_, owner)| **owner == name).map(|(peer, _)| *peer).collect();

        let mut by_elimination = HashSet::new();
        for (peer, _) in batch.owners().filter(|(peer, _)| !owners.contains_key(peer)) {
            let Some(claimants) = self.get(part, peer).filter(|_| !self.is_undisputed(part, peer, name)) else {
                own.insert(peer);
                continue;
            };
            let mut candidates = claimants.candidates();
            // Whoever was at work under another peer ID at the time did not write this too.
            let busy: HashSet<_> = batch.collaborators(peer).filter_map(|other| owners.get(&other).copied()).collect();
            candidates.retain(|candidate| !claimants.is_lost || !busy.contains(candidate));
            let is_early = (claimants.is_lost && now < deadlines.lost)
                || (claimants.importers.contains(name) && now < deadlines.imported);
            if candidates != [name] || is_early {
                continue;
            }
            if claimants.is_lost {
                by_elimination.insert(peer)
            } else {
                own.insert(peer)
            };
        }
        // Of two that were at work together, only one can be the sender's, and nothing says which.
        let is_alone = |peer: &&u64| !batch.collaborators(**peer).any(|other| by_elimination.contains(&other));
        own.extend(by_elimination.iter().filter(is_alone));
        own
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn holders_are_remembered_up_to_a_limit_and_stored_peer_ids_make_room() {
        let mut claims = Claims::default();
        let holds = |writer: usize, peers: std::ops::Range<u64>| Claim::Holds {
            name: format!("agent:{writer}"),
            op_counts: peers.map(|peer| (peer, 1)).collect(),
        };
        let noted: usize = (0..100).map(|writer| claims.add(&Part::Content, &holds(writer, 0..1000)).len()).sum();
        assert_eq!(noted, MAX_HOLDERS);

        // A peer ID that finds no room goes to its first sender.
        assert!(claims.add(&Part::Content, &holds(0, 1000..1001)).is_empty());
        assert!(claims.is_undisputed(&Part::Content, 1000, "agent:0"));
        claims.settle(&Part::Content, &[0], "agent:0");
        assert_eq!(claims.add(&Part::Content, &holds(0, 1000..1001)), [1000]);
    }
}
