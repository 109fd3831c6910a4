//! Reads pages of rows from SQLite on the caller's own thread.
//!
//! By way of sea-orm, each value is copied and handed over from another thread, which costs more than checking its row.

use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use rusqlite::{Connection, OpenFlags};

use crate::tables::audit_rows;

const PAGE: &str = "SELECT id, format, chain_id, seq, time, repeats, verdict_id, op_kinds, op_count, bytes, sha256,
    detail, hash, op_ids FROM audit_rows WHERE id > ? AND id <= ? ORDER BY id";

/// A second connection, opened at its first use.
pub(super) struct DirectReader {
    file: PathBuf,
    db: Mutex<Option<Connection>>,
}

impl DirectReader {
    pub fn new(file: &Path) -> Self {
        Self { file: file.to_owned(), db: Mutex::new(None) }
    }

    /// The rows with the IDs above `after`, up to `last`. `None` unless each of them is there and can be read.
    ///
    /// This connection sees a later instant than the view's own. But a row never changes, and can only have been
    /// archived since.
    pub fn read(&mut self, after: u64, last: u64) -> Option<Vec<audit_rows::Model>> {
        let db = self.db.get_mut();
        if db.is_none() {
            let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX;
            *db = Connection::open_with_flags(&self.file, flags).ok();
        }
        let mut page = db.as_ref()?.prepare_cached(PAGE).ok()?;
        let rows = page.query_map([after.cast_signed(), last.cast_signed()], decode).ok()?;
        rows.collect::<Result<Vec<_>, _>>().ok().filter(|rows| rows.len() as u64 == last - after)
    }
}

fn decode(row: &rusqlite::Row<'_>) -> rusqlite::Result<audit_rows::Model> {
    Ok(audit_rows::Model {
        id: row.get(0)?,
        format: row.get(1)?,
        chain_id: row.get(2)?,
        seq: row.get(3)?,
        time: row.get(4)?,
        repeats: row.get(5)?,
        verdict_id: row.get(6)?,
        op_kinds: row.get(7)?,
        op_count: row.get(8)?,
        bytes: row.get(9)?,
        sha256: row.get(10)?,
        detail: row.get(11)?,
        hash: row.get(12)?,
        op_ids: row.get(13)?,
    })
}
