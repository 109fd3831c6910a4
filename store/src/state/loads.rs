//! Notes what the gateway reads into memory, until a row has recorded it.
//!
//! Memory outlasts the tables that it was read from. A forger could otherwise change a table, wait until the gateway has
//! read it, and change it back.

use std::{
    collections::{BTreeMap, HashMap},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use parking_lot::Mutex;
use sea_orm::{ConnectionTrait, DatabaseConnection};
use tiergate_audit::state::{BaselineNote, LoadNote, hash_of_access};

use super::read::read_access;
use crate::{
    access::Access,
    database,
    error::StoreError,
    tables,
    tables::{SecretKey, StoredRoom, content::RoomRows, last_row_id},
};

/// Loads, for rows to note.
#[derive(Default, Clone)]
pub(crate) struct LoadNotes {
    /// The seal, with the ID of the one row that notes it. Another node may write that row.
    pub seal: Option<(u64, BaselineNote)>,
    /// Any row notes this.
    pub access: Option<LoadNote>,
    /// By chain and part. A row of that chain notes them.
    pub rooms: HashMap<Arc<str>, BTreeMap<String, LoadNote>>,
}

/// The loads that no row has noted yet. A later load takes the place of an earlier one that nothing was decided from.
#[derive(Default)]
pub(crate) struct PendingLoads {
    notes: Mutex<LoadNotes>,
    /// The last row that this node knows to be stored. A forger cannot make a load pass for an older one.
    known_row: AtomicU64,
}

impl PendingLoads {
    pub fn log_has_reached(&self, row_id: u64) {
        self.known_row.fetch_max(row_id, Ordering::Relaxed);
    }

    /// Call it before the reading begins, since rows may be stored meanwhile.
    pub fn known_row(&self) -> u64 {
        self.known_row.load(Ordering::Relaxed)
    }

    pub(super) fn note_seal(&self, row_id: u64, note: BaselineNote) {
        self.notes.lock().seal = Some((row_id, note));
    }

    /// The notes for a commit that adds rows to `chains`.
    pub fn take<'a>(&self, chains: impl Iterator<Item = &'a Arc<str>>) -> TakenLoads<'_> {
        let mut pending = self.notes.lock();
        let mut notes = LoadNotes::default();
        for chain in chains {
            notes.seal = notes.seal.or(pending.seal.take());
            notes.access = notes.access.or(pending.access.take());
            if pending.rooms.is_empty() {
                break;
            }
            notes.rooms.extend(pending.rooms.remove_entry(chain));
        }
        TakenLoads { pending: self, notes }
    }
}

/// Notes on their way into a commit. They are pending again unless that commit succeeds.
pub(crate) struct TakenLoads<'a> {
    pending: &'a PendingLoads,
    pub notes: LoadNotes,
}

impl TakenLoads<'_> {
    pub fn were_stored(mut self, last_row_id: u64) {
        self.notes = LoadNotes::default();
        self.pending.log_has_reached(last_row_id);
    }
}

impl Drop for TakenLoads<'_> {
    fn drop(&mut self) {
        let mut pending = self.pending.notes.lock();
        pending.seal = pending.seal.or(self.notes.seal);
        pending.access = pending.access.or(self.notes.access);
        for (chain, mut rooms) in self.notes.rooms.drain() {
            let newer = pending.rooms.entry(chain).or_default();
            rooms.append(newer);
            *newer = rooms;
        }
    }
}

/// Reads the access tables into an index. `db` must show one instant, which is not before the row `known_row`.
pub(crate) async fn load_access(
    db: &impl ConnectionTrait,
    loads: &PendingLoads,
    known_row: u64,
) -> Result<Access, StoreError> {
    let as_of = last_row_id(db).await?.max(known_row);
    let hash = hash_of_access(&read_access(db).await?);
    let access = tables::load_access(db).await?;
    loads.notes.lock().access = Some(LoadNote { as_of, hash });
    loads.log_has_reached(as_of);
    Ok(access)
}

/// `db` must have every change of the room up to the row `known_row`.
pub(crate) async fn load_room(
    db: &DatabaseConnection,
    loads: &PendingLoads,
    known_row: u64,
    key: Option<&SecretKey>,
    chain: &str,
    part: &str,
) -> Result<StoredRoom, StoreError> {
    // One transaction, so that a compaction is seen whole or not at all.
    let instant = database::snapshot(db).await?;
    let as_of = last_row_id(&instant).await?.max(known_row);
    let rows = RoomRows::read(&instant, chain, part).await?;
    let note = LoadNote { as_of, hash: rows.hashes().hash() };
    let room = rows.open(key)?;
    loads.notes.lock().rooms.entry(chain.into()).or_default().insert(part.to_owned(), note);
    Ok(room)
}
