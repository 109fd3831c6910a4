//! A batch with the ops of several authors, cut so that each author's can be stored apart.

use std::{
    collections::{HashMap, HashSet, VecDeque},
    ops::Range,
};

use loro::{Counter, ExportMode, ID, IdSpan, LoroDoc, PeerID, VersionVector};

use super::batch::import_blob;
use super::survey::OpCounts;
use crate::{error::RoomError, limits::SERVER_MESSAGE};

/// The ops of a batch that a room lacked when it came.
pub struct ResentBatch {
    peers: HashMap<PeerID, PeerOps>,
}

struct PeerOps {
    /// The name that the peer ID is bound to, if any.
    owner: Option<String>,
    end: Counter,
    /// From the peer's first op ever to its last.
    lamports: Range<u32>,
    /// Whether it builds on another peer's ops in the batch.
    follows_another: bool,
    /// Empty if the peer ID is not the sender's and never can be.
    pieces: VecDeque<Piece>,
}

/// Consecutive ops of one peer, of which only the first builds on other peers' ops in the batch.
struct Piece {
    end: Counter,
    dependencies: Vec<ID>,
    update: Vec<u8>,
}

impl Piece {
    fn is_ready(&self, stored: &OpCounts) -> bool {
        self.dependencies.iter().all(|id| stored.get(&id.peer).is_some_and(|end| id.counter < *end))
    }
}

impl PeerOps {
    fn read(
        doc: &LoroDoc,
        span: IdSpan,
        room: &VersionVector,
        owner: Option<String>,
        sender: &str,
    ) -> Result<Self, RoomError> {
        let IdSpan { peer, counter } = span;
        let first = doc.get_change(ID::new(peer, 0)).map_or(0, |change| change.lamport);
        let mut lamports = first..first;
        let mut follows_another = false;
        let mut may_be_senders = owner.as_ref().is_none_or(|owner| owner == sender);
        let mut pieces = Vec::<(Range<Counter>, Vec<ID>)>::new();

        let mut start = counter.start;
        while start < counter.end
            && let Some(change) = doc.get_change(ID::new(peer, start))
        {
            let end = (change.id.counter + change.len as Counter).max(start + 1);
            let dependencies: Vec<_> =
                change.deps.iter().filter(|id| id.peer != peer && !room.includes_id(*id)).collect();
            lamports.end = change.lamport.saturating_add(change.len as u32);
            follows_another |= !dependencies.is_empty();
            // No client may send what was made on the server.
            may_be_senders &= !change.message.is_some_and(|text| text.starts_with(SERVER_MESSAGE));
            match pieces.last_mut() {
                _ if !may_be_senders => {}
                Some((counters, _)) if dependencies.is_empty() => counters.end = end,
                _ => pieces.push((start..end, dependencies)),
            }
            start = end;
        }

        let encode = |(counters, dependencies): (Range<Counter>, Vec<ID>)| {
            let span = IdSpan::new(peer, counters.start, counters.end);
            let update = doc.export(ExportMode::updates_in_range(&[span])).map_err(RoomError::invalid)?;
            Ok(Piece { end: counters.end, dependencies, update })
        };
        let pieces = pieces.into_iter().map(encode).collect::<Result<_, RoomError>>()?;
        Ok(Self { owner, end: counter.end, lamports, follows_another, pieces })
    }
}

impl ResentBatch {
    /// `copy` is a copy of the room, and is used up.
    pub(crate) fn cut(
        copy: &LoroDoc,
        batch: &[Vec<u8>],
        sender: &str,
        mut owners: HashMap<PeerID, String>,
    ) -> Result<Self, RoomError> {
        let room = copy.oplog_vv();
        copy.detach();
        for blob in batch {
            import_blob(copy, blob)?;
        }
        let read = |span: IdSpan| Ok((span.peer, PeerOps::read(copy, span, &room, owners.remove(&span.peer), sender)?));
        let peers = copy.oplog_vv().sub_iter(&room).map(read).collect::<Result<_, RoomError>>()?;
        Ok(Self { peers })
    }

    /// Each peer ID, with the name that it was bound to when the batch came.
    pub fn owners(&self) -> impl Iterator<Item = (PeerID, Option<&str>)> {
        self.peers.iter().map(|(peer, ops)| (*peer, ops.owner.as_deref()))
    }

    pub fn op_counts(&self) -> OpCounts {
        self.peers.iter().map(|(peer, ops)| (*peer, ops.end)).collect()
    }

    /// Of what it still holds.
    pub fn bytes(&self) -> u64 {
        self.peers.values().flat_map(|ops| &ops.pieces).map(|piece| piece.update.len() as u64).sum()
    }

    /// The peers that were at work together with `peer`. A copy has one peer ID at a time, so they were other copies.
    pub fn collaborators(&self, peer: PeerID) -> impl Iterator<Item = PeerID> {
        let own = self.peers.get(&peer);
        let overlaps = move |other: &PeerOps| {
            own.is_some_and(|own| {
                let is_at_the_same_time =
                    own.lamports.start < other.lamports.end && other.lamports.start < own.lamports.end;
                is_at_the_same_time && (own.follows_another || other.follows_another)
            })
        };
        self.peers.iter().filter(move |(other, ops)| **other != peer && overlaps(ops)).map(|(other, _)| *other)
    }

    /// Whether [`Self::take_ready`] would return anything.
    pub fn has_ready(&self, peers: &HashSet<PeerID>, stored: &OpCounts) -> bool {
        let next_pieces = peers.iter().filter_map(|peer| self.peers.get(peer)?.pieces.front());
        next_pieces.into_iter().any(|piece| piece.is_ready(stored))
    }

    /// Takes out the ops under `peers` that a room with `stored` lacks and can import, as a batch.
    pub fn take_ready(&mut self, peers: &HashSet<PeerID>, mut stored: OpCounts) -> Vec<Vec<u8>> {
        let mut batch = Vec::new();
        // One of the peers may build on another.
        while self.has_ready(peers, &stored) {
            for (peer, ops) in self.peers.iter_mut().filter(|(peer, _)| peers.contains(peer)) {
                while let Some(piece) = ops.pieces.pop_front_if(|piece| piece.is_ready(&stored)) {
                    let count = stored.entry(*peer).or_default();
                    batch.extend((piece.end > *count).then_some(piece.update));
                    *count = piece.end.max(*count);
                }
            }
        }
        batch
    }
}
