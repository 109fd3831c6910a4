//! What a tier can say of a batch, or of a client's version, without taking anything.

use std::collections::HashMap;

use loro::PeerID;

use super::{Part, Tier};
use crate::{
    error::{RoomError, contain},
    import::{
        memory_cost,
        resent::ResentBatch,
        reuse,
        survey::{OpCounts, Survey, may_be_snapshot},
    },
    room::decode_version,
};

impl Tier {
    /// The name that `peer` is bound to, in the register that `part` uses.
    pub fn owner_of(&self, part: &Part, peer: PeerID) -> Option<&str> {
        let room = if *part == Part::Comments { &self.comments.as_ref()?.0 } else { &self.content };
        room.authors.get(&peer).map(String::as_str)
    }

    /// How many ops `part` has under each of `peers`.
    pub fn op_counts(&mut self, part: &Part, peers: impl Iterator<Item = PeerID>) -> Result<OpCounts, RoomError> {
        let version = &self.room(part)?.version;
        Ok(peers.map(|peer| (peer, version.get(&peer).copied().unwrap_or(0))).collect())
    }

    /// The peer IDs under which a client at `version` has ops that `part` lacks.
    pub fn surplus(&mut self, part: &Part, version: &[u8]) -> Result<OpCounts, RoomError> {
        let client = decode_version(version)?;
        Ok(client.sub_iter(&self.room(part)?.version).map(|span| (span.peer, span.counter.end)).collect())
    }

    pub fn survey(&mut self, part: &Part, batch: &[Vec<u8>]) -> Result<Survey, RoomError> {
        let version = &self.room(part)?.version;
        contain(|| memory_cost::check(batch).and_then(|()| Survey::of(batch, version)))
            .unwrap_or_else(|| Err(RoomError::invalid("Loro cannot decode it")))
    }

    /// `survey` is that of `batch`, and has nothing missing.
    pub fn cut_by_author(
        &mut self,
        part: &Part,
        author: &str,
        batch: &[Vec<u8>],
        survey: &Survey,
    ) -> Result<ResentBatch, RoomError> {
        let owner = |peer: &PeerID| Some((*peer, self.owner_of(part, *peer)?.to_owned()));
        let owners: HashMap<_, _> = survey.added.keys().filter_map(owner).collect();
        self.room(part)?.with_copy(|copy| ResentBatch::cut(copy, batch, &part.binding(author).1, owners))
    }

    /// For a batch that had no new op. If it is one update under one of the author's peer IDs, as a new edit is, it must
    /// equal what is stored. Others' ops may not, since an erasure changes them.
    pub fn check_repeated(&mut self, part: &Part, author: &str, batch: &[Vec<u8>]) -> Result<(), RoomError> {
        let [update] = batch else { return Ok(()) };
        if may_be_snapshot(update) {
            return Ok(());
        }
        match self.survey(part, batch)?.peers[..] {
            [peer] if self.owner_of(part, peer) == Some(&part.binding(author).1) => {
                self.room(part)?.with_doc(|doc| reuse::check(doc, peer, update))
            }
            _ => Ok(()),
        }
    }
}

/// Whether `name` stands for peer IDs that were rolled back or rejected. Nobody can write with those again.
pub fn is_retired(name: &str) -> bool {
    name.starts_with(super::rollback::ROLLED_BACK) || name.starts_with(&Part::rejected(""))
}
