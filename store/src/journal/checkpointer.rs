//! Under heavy load, copies SQLite's write-ahead log into the database on another thread, while commits go on.
//!
//! Under a lighter load that is left to SQLite, which starts the file over sooner. A commit that overwrites the file
//! costs less than one that makes it grow.

use std::{
    path::{Path, PathBuf},
    thread::{self, JoinHandle},
};

use rusqlite::{Connection, OpenFlags};

/// A page is copied once, however often it was written. So rare checkpoints write fewer bytes.
const CHECKPOINT_AFTER_PAGES: i64 = 4000;
/// Under heavy load, SQLite's own checkpoint, which holds up a commit, is only for when the thread falls behind.
const AUTOMATIC_UNDER_LOAD: i64 = 4 * CHECKPOINT_AFTER_PAGES;
/// SQLite's default.
const AUTOMATIC_OTHERWISE: i64 = 1000;

/// Runs at most one checkpoint at a time. A failed one loses nothing, since its pages stay in the write-ahead log.
pub(super) struct Checkpointer {
    file: PathBuf,
    is_in_charge: bool,
    running: Option<JoinHandle<()>>,
}

impl Checkpointer {
    pub fn new(file: &Path) -> Self {
        Self { file: file.to_owned(), is_in_charge: false, running: None }
    }

    /// Takes the checkpoints over from SQLite, or hands them back.
    pub fn set_in_charge(&mut self, db: &Connection, is_in_charge: bool) -> rusqlite::Result<()> {
        if is_in_charge != self.is_in_charge {
            let pages = if is_in_charge { AUTOMATIC_UNDER_LOAD } else { AUTOMATIC_OTHERWISE };
            db.pragma_update(None, "wal_autocheckpoint", pages)?;
            self.is_in_charge = is_in_charge;
        }
        Ok(())
    }

    pub fn start_if_due(&mut self, db: &Connection) {
        let pages = db.query_row("PRAGMA wal_checkpoint(NOOP)", [], |row| row.get::<_, i64>(1));
        if self.running.is_some() || !pages.is_ok_and(|pages| pages >= CHECKPOINT_AFTER_PAGES) {
            return;
        }
        let file = self.file.clone();
        let copy = move || {
            let db = Connection::open_with_flags(file, OpenFlags::SQLITE_OPEN_READ_WRITE);
            report(db.and_then(|db| checkpoint(&db)));
        };
        self.running = thread::Builder::new().name("wal-checkpoint".into()).spawn(copy).ok();
    }

    /// The write-ahead log starts over only if all of it is copied. So the writer copies the few pages of the
    /// commits that were made meanwhile.
    pub fn finish_if_ready(&mut self, db: &Connection) {
        if self.running.take_if(|thread| thread.is_finished()).is_some() {
            report(checkpoint(db));
        }
    }
}

impl Drop for Checkpointer {
    fn drop(&mut self) {
        if let Some(thread) = self.running.take() {
            thread.join().ok();
        }
    }
}

fn checkpoint(db: &Connection) -> rusqlite::Result<()> {
    db.query_row("PRAGMA wal_checkpoint(PASSIVE)", [], |_| Ok(()))
}

fn report(outcome: rusqlite::Result<()>) {
    if let Err(error) = outcome {
        tracing::warn!(%error, "the write-ahead log could not be copied into the database");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sqlite_checkpoints_at_its_usual_size_unless_the_thread_is_in_charge() -> rusqlite::Result<()> {
        let db = Connection::open_in_memory()?;
        let automatic = || db.pragma_query_value(None, "wal_autocheckpoint", |row| row.get::<_, i64>(0));
        let usual = automatic()?;
        let mut checkpointer = Checkpointer::new(Path::new("unused"));
        checkpointer.set_in_charge(&db, true)?;
        assert!(automatic()? > CHECKPOINT_AFTER_PAGES);
        checkpointer.set_in_charge(&db, false)?;
        assert_eq!(automatic()?, usual);
        Ok(())
    }
}
