//! What a batch says about itself, read without importing it.
//!
//! Loro cannot take an import back, so the ordinary refusals are found here, where they cost
//! nothing. A crafted batch can mislead this survey; the room checks again after importing.

use loro::{Counter, ID, LoroDoc, PeerID, VersionVector};

use crate::RoomError;

pub(crate) struct Survey {
    /// The peers under which the batch has ops that the room lacks.
    pub writers: Vec<PeerID>,
    pub has_snapshot: bool,
}

impl Survey {
    pub fn new(batch: &[Vec<u8>], room: &VersionVector) -> Result<Self, RoomError> {
        let mut spans: Vec<(PeerID, Counter, Counter)> = Vec::new();
        let mut dependencies: Vec<ID> = Vec::new();
        let mut has_snapshot = false;
        for blob in batch {
            let meta = LoroDoc::decode_import_blob_meta(blob, true).map_err(RoomError::invalid)?;
            has_snapshot |= meta.mode.is_snapshot();
            let start = |peer| meta.partial_start_vv.get(peer).copied().unwrap_or(0);
            spans.extend(meta.partial_end_vv.iter().map(|(peer, end)| (*peer, start(peer), *end)));
            dependencies.extend(meta.start_frontiers.iter());
        }

        spans.sort_unstable();
        let mut added = VersionVector::new();
        for (peer, start, end) in spans {
            let reached = added.get(&peer).or(room.get(&peer)).copied().unwrap_or(0);
            if end > reached && start > reached {
                return Err(RoomError::MissingDependencies);
            } else if end > reached {
                added.insert(peer, end);
            }
        }
        let is_met = |id: &ID| room.includes_id(*id) || added.includes_id(*id);
        if !added.is_empty() && !dependencies.iter().all(is_met) {
            return Err(RoomError::MissingDependencies);
        }
        Ok(Self { writers: added.keys().copied().collect(), has_snapshot })
    }
}
