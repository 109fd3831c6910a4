//! Takes ops out of a tier's history, with every op that was made on top of them.

use std::collections::BTreeMap;

use loro::{Counter, ID, IdSpan, LoroDoc, PeerID, VersionVector};

use super::Tier;
use crate::{
    error::RoomError,
    history::Changes,
    room::{Room, RoomData, decode_version},
};

/// Put before the author's name of a peer ID that lost ops. Nobody can write with it again.
pub(super) const ROLLED_BACK: &str = "rolled back ";

/// What a rollback took out of a tier.
pub struct RolledBack {
    pub removed: Vec<IdSpan>,
    /// The peer IDs that end here, with their new names.
    pub retired: Vec<(PeerID, String)>,
    /// The authors of the forks that rested on removed ops.
    pub lost_forks: Vec<String>,
}

/// For each peer ID with an op that is among `bad` or depends on one, the first such counter.
fn cuts(doc: &LoroDoc, bad: &[IdSpan]) -> BTreeMap<PeerID, Counter> {
    Changes::of(doc).cuts(bad.iter().map(|span| ID::new(span.peer, span.counter.start)))
}

impl Tier {
    /// Every fork that holds anything must be loaded. With `is_trial`, nothing changes.
    pub fn roll_back(&mut self, bad: &[IdSpan], is_trial: bool) -> Result<RolledBack, RoomError> {
        let version = self.content.version.clone();
        let own_cuts = self.content.with_doc(|doc| Ok(cuts(doc, bad)))?;
        if own_cuts.is_empty() {
            return Err(RoomError::misfit("that edit has been rolled back already"));
        }
        let mut ended = own_cuts.keys().copied().collect::<Vec<_>>();
        let mut lost_forks = Vec::new();
        for (author, fork) in &mut self.forks {
            let waiting = fork.beyond(&version);
            let fork_cuts = fork.with_doc(|doc| Ok(cuts(doc, bad)))?;
            if waiting.iter().any(|span| fork_cuts.contains_key(&span.peer)) {
                ended.extend(waiting.iter().map(|span| span.peer));
                lost_forks.push(author.clone());
            }
        }
        lost_forks.sort();
        let rename = |peer: PeerID| {
            let name = self.content.authors.get(&peer).map_or("", |name| name.trim_start_matches(ROLLED_BACK));
            (peer, format!("{ROLLED_BACK}{name}"))
        };
        let retired: Vec<_> = ended.into_iter().map(rename).collect();
        let mut kept = VersionVector::new();
        kept.extend(
            version.iter().map(|(peer, end)| (*peer, *own_cuts.get(peer).unwrap_or(end))).filter(|(_, end)| *end > 0),
        );
        let removed = self.content.beyond(&kept);
        if !is_trial {
            let spans: Vec<_> = kept.iter().map(|(peer, end)| IdSpan::new(*peer, 0, *end)).collect();
            let authors = self.content.authors.clone().into_iter().chain(retired.clone()).collect();
            self.content =
                Room::load(RoomData { snapshot: None, updates: vec![self.content.export(&spans)?], authors })?;
            self.forks.clear();
        }
        Ok(RolledBack { removed, retired, lost_forks })
    }

    /// Such a client would show the removed ops for ever, and each of its edits would rest on them.
    pub(super) fn refuse_rolled_back(&self, version: &[u8]) -> Result<(), RoomError> {
        let is_retired = |peer| self.content.authors.get(&peer).is_some_and(|name| name.starts_with(ROLLED_BACK));
        let holds_removed = decode_version(version)?.sub_iter(&self.content.version).any(|span| is_retired(span.peer));
        if holds_removed { Err(RoomError::RolledBack) } else { Ok(()) }
    }
}
