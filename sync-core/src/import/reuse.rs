//! Finds a copy that writes again with op IDs that are taken, as one does that was restored with its peer ID.
//!
//! Loro compares known ops with the stored ones only in an import that also brings something new. This has it compare
//! an update that does not.

use loro::{ExportMode, IdSpan, LoroDoc, PeerID};

use crate::error::RoomError;

/// `update` has ops under `peer` alone, and `doc` has all of their IDs.
pub(crate) fn check(doc: &LoroDoc, peer: PeerID, update: &[u8]) -> Result<(), RoomError> {
    let meta = LoroDoc::decode_import_blob_meta(update, false).map_err(RoomError::invalid)?;
    let start = meta.partial_start_vv.get(&peer).copied().unwrap_or(0);
    let end = meta.partial_end_vv.get(&peer).copied().unwrap_or(0);
    let stored = doc.export(ExportMode::updates_in_range(&[IdSpan::new(peer, start, end)]));
    if stored.is_ok_and(|stored| stored == update) {
        return Ok(());
    }
    // The stored ops build on nothing that the room lacks.
    let past = doc.frontiers_to_vv(&meta.start_frontiers).ok_or(RoomError::PeerReused(peer))?;
    let past_spans: Vec<_> = past.iter().map(|(peer, end)| IdSpan::new(*peer, 0, *end)).collect();

    let senders = LoroDoc::new();
    senders.detach();
    let shared = doc.export(ExportMode::updates_in_range(past_spans.as_slice())).map_err(RoomError::invalid)?;
    senders.import(&shared).map_err(RoomError::invalid)?;
    senders.import(update).map_err(RoomError::of_import)?;

    let rooms = doc.fork();
    rooms.get_map("new").insert("op", true).map_err(RoomError::invalid)?;
    let later = rooms.export(ExportMode::updates(&past)).map_err(RoomError::invalid)?;
    senders.import(&later).map(drop).map_err(RoomError::of_import)
}
