//! Gets a batch into a LoroDoc.

use std::collections::BTreeMap;

use loro::{Counter, ID, IdSpan, ImportStatus, LoroDoc, PeerID};

use super::{op_checks::check_message, survey::may_be_snapshot};
use crate::error::RoomError;

/// Of every blob of Loro's.
pub(crate) const HEADER_BYTES: usize = 22;

/// Returns the spans of the new ops. After an error, `doc` may hold some of them.
///
/// `after_each` sees what one blob has added, before another builds on it. The blobs may come in any order.
pub(crate) fn import(
    doc: &LoroDoc,
    batch: &[Vec<u8>],
    after_each: &mut dyn FnMut(&[IdSpan]) -> Result<(), RoomError>,
) -> Result<Vec<IdSpan>, RoomError> {
    let mut all = BTreeMap::<PeerID, IdSpan>::new();
    let mut may_have_pending = false;
    for blob in batch {
        let status = import_blob(doc, blob)?;
        // Loro answers `Ok` to ops whose dependencies are missing, and keeps them for later.
        may_have_pending |= status.pending.is_some();
        if may_have_pending && batch.len() == 1 {
            return Err(RoomError::MissingDependencies);
        }
        let added: Vec<_> =
            status.success.iter().map(|(peer, (start, end))| IdSpan::new(*peer, *start, *end)).collect();
        after_each(&added)?;
        for span in added {
            all.entry(span.peer).or_insert(span).counter.end = span.counter.end;
        }
    }
    if may_have_pending && doc.export_pending_updates().map_err(RoomError::invalid)?.is_some() {
        return Err(RoomError::MissingDependencies);
    }
    Ok(all.into_values().collect())
}

/// Ops whose dependencies are missing stay in `doc`, pending.
pub(crate) fn import_blob(doc: &LoroDoc, blob: &[u8]) -> Result<ImportStatus, RoomError> {
    prepare_to_append(doc, blob);
    doc.import(blob).map_err(RoomError::of_import)
}

/// Loro reads a snapshot's blocks of ops as it needs them. It panics if it is to append to a peer's ops when it has
/// read an earlier block of that peer, and not the last.
pub(crate) fn read_last_block(doc: &LoroDoc, peer: PeerID) {
    if let Some(last) = doc.with_oplog(|oplog| oplog.dag().vv().get_last(peer)) {
        doc.get_change(ID::new(peer, last));
    }
}

/// [`read_last_block`] for each peer that `blob` has ops of.
fn prepare_to_append(doc: &LoroDoc, blob: &[u8]) {
    if may_be_snapshot(blob) {
        // To count the changes, Loro reads every block.
        doc.len_changes();
        return;
    }
    let mut blocks = blob.get(HEADER_BYTES..).unwrap_or_default();
    let mut previous = None;
    while let Ok((block, rest)) = postcard::take_from_bytes::<&[u8]>(blocks) {
        // Its counters and times, the size of its header, and a table of peers that begins with its own.
        if let Ok((_, peer)) = postcard::from_bytes::<([u32; 7], [u8; 8])>(block)
            && previous.replace(peer) != Some(peer)
        {
            read_last_block(doc, PeerID::from_le_bytes(peer));
        }
        blocks = rest;
    }
}

/// Reads no op, so it costs little even on a long history.
pub(crate) fn check_messages(doc: &LoroDoc, spans: &[IdSpan]) -> Result<(), RoomError> {
    for IdSpan { peer, counter } in spans {
        let mut next: Counter = counter.start;
        while next < counter.end
            && let Some(change) = doc.get_change(ID::new(*peer, next))
        {
            check_message(change.message.as_deref())?;
            next = change.id.counter.saturating_add_unsigned(change.len as u32).max(next + 1);
        }
    }
    Ok(())
}
