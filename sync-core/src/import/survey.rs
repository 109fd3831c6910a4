//! What a batch says about itself, read without importing it.
//!
//! Loro cannot take an import back, so the ordinary refusals are found here, where they cost
//! nothing. A crafted batch can mislead this survey; the room checks again after importing.

use std::collections::HashMap;

use loro::{Counter, ID, LoroDoc, PeerID, VersionVector};

use crate::error::RoomError;

/// For each of some peer IDs, the counter after its last op.
pub type OpCounts = HashMap<PeerID, Counter>;

/// Bytes 20 and 21 of a Loro blob state its encoding, and 4 stands for plain updates.
pub(crate) fn may_be_snapshot(blob: &[u8]) -> bool {
    blob.get(20..22) != Some(&[0, 4])
}

/// How a batch stands to a room's version.
#[derive(Debug, Default)]
pub struct Survey {
    /// Every peer ID that the batch has ops under.
    pub peers: Vec<PeerID>,
    /// Those under which it has ops that the room lacks.
    pub added: OpCounts,
    /// What those ops build on, and neither the room nor the batch has.
    pub missing: OpCounts,
}

impl Survey {
    pub(crate) fn of(batch: &[Vec<u8>], room: &VersionVector) -> Result<Self, RoomError> {
        let mut spans: Vec<(PeerID, Counter, Counter)> = Vec::new();
        let mut dependencies: Vec<ID> = Vec::new();
        for blob in batch {
            let meta = LoroDoc::decode_import_blob_meta(blob, true).map_err(RoomError::invalid)?;
            let start = |peer| meta.partial_start_vv.get(peer).copied().unwrap_or(0);
            spans.extend(meta.partial_end_vv.iter().map(|(peer, end)| (*peer, start(peer), *end)));
            dependencies.extend(meta.start_frontiers.iter());
        }

        spans.sort_unstable();
        let mut survey = Self { peers: spans.iter().map(|(peer, ..)| *peer).collect(), ..Self::default() };
        survey.peers.dedup();
        for (peer, start, end) in spans {
            let reached = survey.reached(peer, room);
            if end > reached {
                survey.added.insert(peer, end);
                survey.missing.extend((start > reached).then_some((peer, start)));
            }
        }
        for ID { peer, counter } in dependencies {
            if !survey.added.is_empty() && counter >= survey.reached(peer, room) {
                let end = survey.missing.entry(peer).or_default();
                *end = counter.saturating_add(1).max(*end);
            }
        }
        Ok(survey)
    }

    fn reached(&self, peer: PeerID, room: &VersionVector) -> Counter {
        self.added.get(&peer).or(room.get(&peer)).copied().unwrap_or(0)
    }
}

/// The peers under which `batch` has ops that the room lacks.
pub(crate) fn new_writers(batch: &[Vec<u8>], room: &VersionVector) -> Result<Vec<PeerID>, RoomError> {
    let survey = Survey::of(batch, room)?;
    if survey.missing.is_empty() { Ok(survey.added.into_keys().collect()) } else { Err(RoomError::MissingDependencies) }
}

/// How far an update goes that a room has encoded. Only the head of each block is read, so its size does not matter.
pub fn op_counts_of(update: &[u8]) -> OpCounts {
    let mut counts = OpCounts::new();
    let mut blocks = update.get(22..).unwrap_or_default();
    while let Some(block) = leb128(&mut blocks).and_then(|length| blocks.split_off(..length))
        && let Some((peer, end)) = end_of_block(block)
    {
        let count = counts.entry(peer).or_default();
        *count = end.max(*count);
    }
    counts
}

fn end_of_block(mut block: &[u8]) -> Option<(PeerID, Counter)> {
    let start = leb128(&mut block)?;
    let length = leb128(&mut block)?;
    // Two numbers for its Lamport times, its count of changes, the size of its header, and its count of peer IDs.
    for _ in 0..5 {
        leb128(&mut block)?;
    }
    Some((PeerID::from_le_bytes(*block.first_chunk()?), start.checked_add(length)?.try_into().ok()?))
}

fn leb128(bytes: &mut &[u8]) -> Option<usize> {
    let (number, rest) = postcard::take_from_bytes(bytes).ok()?;
    *bytes = rest;
    Some(number)
}
