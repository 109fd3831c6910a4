//! What the database holds beside the log, and how it follows from the log.
//!
//! A row notes the hash of everything that its commit stores. [`LoggedState`] follows those notes, and so arrives at the
//! [`State`] that the tables must have. `docs/reference/stored-state.md` describes the same in prose.

mod baseline;
mod compare;
mod hashes;
mod logged;
mod note;
#[cfg(test)]
mod tests;

pub use self::{
    baseline::{Baseline, BaselineEntries, Coverage},
    hashes::{Hash, PeerOwner, RoomState, State, StoredBlob, TierState, hash_of_access, is_loaded_table},
    logged::LoggedState,
    note::{BaselineNote, LoadNote, PeerNote, RowChange, SnapshotNote, StateNote},
};
