//! Bounds how many peers of a batch wrote without having seen one another.
//!
//! Loro's time for an import grows with the square of that number. Peers that follow one another, as the page loads in
//! a document's past do, are harmless.

use std::collections::HashSet;

use loro::{Counter, ID, IdSpan, LoroDoc};

use super::batch::import_blob;
use crate::{
    error::RoomError,
    limits::{MANY_PEERS, MAX_CONCURRENT_PEERS},
};

/// `copy` is a copy of the room, and is used up.
pub(crate) fn check(copy: &LoroDoc, batch: &[Vec<u8>]) -> Result<(), RoomError> {
    if batch.len() > MANY_PEERS {
        return Err(RoomError::TooManyPeers);
    }
    let before = copy.oplog_vv();
    // Detached, it only files ops away.
    copy.detach();
    for blob in batch {
        import_blob(copy, blob)?;
    }
    let mut changes = Vec::new();
    for IdSpan { peer, mut counter } in copy.oplog_vv().sub_iter(&before) {
        while counter.start < counter.end
            && let Some(change) = copy.get_change(ID::new(peer, counter.start))
        {
            counter.start = (change.id.counter + change.len as Counter).max(counter.start + 1);
            changes.push((change, ID::new(peer, counter.start - 1)));
        }
    }
    changes.sort_by_key(|(change, _)| change.lamport);

    // The last ops that nothing has built on yet.
    let mut heads = HashSet::new();
    for (change, last) in changes {
        for dependency in change.deps.iter().chain([change.id.inc(-1)]) {
            heads.remove(&dependency);
        }
        heads.insert(last);
        if heads.len() > MAX_CONCURRENT_PEERS {
            return Err(RoomError::TooManyPeers);
        }
    }
    Ok(())
}
