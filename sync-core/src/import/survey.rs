//! What a batch says about itself, read without importing it.
//!
//! Loro cannot take an import back, so the ordinary refusals are found here, where they cost
//! nothing. A crafted batch can mislead this survey; the room checks again after importing.

use loro::{Counter, ID, LoroDoc, PeerID, VersionVector};

use crate::error::RoomError;

/// Bytes 20 and 21 of a Loro blob state its encoding, and 4 stands for plain updates.
pub(crate) fn may_be_snapshot(blob: &[u8]) -> bool {
    blob.get(20..22) != Some(&[0, 4])
}

/// The peers under which `batch` has ops that the room lacks.
pub(crate) fn new_writers(batch: &[Vec<u8>], room: &VersionVector) -> Result<Vec<PeerID>, RoomError> {
    let mut spans: Vec<(PeerID, Counter, Counter)> = Vec::new();
    let mut dependencies: Vec<ID> = Vec::new();
    for blob in batch {
        let meta = LoroDoc::decode_import_blob_meta(blob, true).map_err(RoomError::invalid)?;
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
    Ok(added.keys().copied().collect())
}
