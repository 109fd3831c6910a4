//! Ties the tables to the audit log: hashes what a commit writes and what the gateway loads, for the rows to note.
//!
//! `tiergate_audit::state` follows those notes, and says what the tables must hold.

pub(crate) mod baseline;
mod bound_tables;
mod cells;
mod loads;
mod read;
mod tracked_write;

pub(crate) use self::{
    bound_tables::{RowKey, history_row, rows_written_by},
    cells::{Cell, Table},
    loads::{LoadNotes, PendingLoads, TakenLoads, load_access, load_room},
    read::{read_state, scan},
    tracked_write::{TrackedWrite, save_salts},
};
