//! The outer layer of Loro's blobs: a header with a checksum, and a snapshot's sections.

use loro::{ExportMode, LoroDoc};
use xxhash_rust::xxh32::xxh32;

use crate::{error::RoomError, import::batch::HEADER_BYTES};

const CHECKSUM: std::ops::Range<usize> = 16..20;

/// What follows the header.
#[derive(Clone, Copy)]
pub(super) enum Body {
    /// The history and then the state, each after its length.
    Snapshot = 3,
    /// Blocks of changes, each after its length.
    Updates = 4,
}

/// A header, with room for `body_bytes` more. [`seal`] completes the blob.
pub(super) fn start(body: Body, body_bytes: usize) -> Vec<u8> {
    let mut blob = Vec::with_capacity(HEADER_BYTES + body_bytes);
    blob.extend_from_slice(b"loro");
    blob.resize(HEADER_BYTES - 1, 0);
    blob.push(body as u8);
    blob
}

pub(super) fn seal(mut blob: Vec<u8>) -> Vec<u8> {
    let checksum = xxh32(blob.get(CHECKSUM.end..).unwrap_or_default(), u32::from_le_bytes(*b"LORO"));
    if let Some(field) = blob.get_mut(CHECKSUM) {
        field.copy_from_slice(&checksum.to_le_bytes());
    }
    blob
}

/// A snapshot with the ops of `history` and the state of `state`. That must be the state after those ops.
pub(super) fn joined_snapshot(history: &LoroDoc, state: &LoroDoc) -> Result<Vec<u8>, RoomError> {
    let snapshot = state.export(ExportMode::Snapshot).map_err(RoomError::broken)?;
    let state_section = || {
        let (length, rest) = snapshot.get(HEADER_BYTES..)?.split_first_chunk()?;
        rest.get(u32::from_le_bytes(*length) as usize..)
    };
    let state_section = state_section().ok_or_else(|| RoomError::broken("its snapshot has no state"))?;
    // A snapshot of `history` itself would first bring its own state up to date.
    let ops = history.with_oplog(|oplog| oplog.encode_change_store());
    let length = u32::try_from(ops.len()).map_err(RoomError::broken)?.to_le_bytes();

    let mut blob = start(Body::Snapshot, length.len() + ops.len() + state_section.len());
    for section in [&length[..], &ops, state_section] {
        blob.extend_from_slice(section);
    }
    Ok(seal(blob))
}

/// A new document from [`joined_snapshot`].
pub(super) fn joined(history: &LoroDoc, state: &LoroDoc) -> Result<LoroDoc, RoomError> {
    let doc = LoroDoc::new();
    doc.import(&joined_snapshot(history, state)?).map_err(RoomError::broken)?;
    Ok(doc)
}
