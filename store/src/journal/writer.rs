//! Stores a commit's rows: appended to the journal, or in the tables together with all that was appended.

use std::{
    collections::HashMap,
    path::Path,
    sync::Arc,
    time::{Duration, Instant},
};

use rusqlite::{Connection, OpenFlags, OptionalExtension};

use super::{
    BuildProgress, LogRows, bulk_insert,
    checkpointer::Checkpointer,
    encoding,
    load_meter::LoadMeter,
    pages::{self, PageWriter},
};
use crate::{database::sqlite::WRITE_LOCK_TIMEOUT, error::StoreError};

/// Each build writes an index page or two for every chain, and holds up one commit. These weigh one against the other.
const MAX_UNBUILT_ROWS: usize = 4096;
/// Inputs have two indexes with random keys. In a large table, each of them changes two pages of its own.
const MAX_UNBUILT_INPUTS: usize = 2048;
const MAX_UNBUILT_BYTES: usize = 4 << 20;
/// How far the tables may be behind, for whoever reads them with SQL.
const MAX_UNBUILT_AGE: Duration = Duration::from_secs(5);
/// A commit of this size fills pages of its own, and would only be written twice.
const MAX_APPENDED_BYTES: usize = 1 << 20;
/// The journal is closed after this long without a commit.
const QUIET_AFTER: Duration = Duration::from_millis(100);
/// SQLite walks its whole cache after many commits, so a larger one is slower.
const CACHE_KIB: i64 = 4 << 10;
/// More than this connection has, so that none is prepared twice.
const KEPT_STATEMENTS: usize = 32;

/// The commits that are in the journal.
#[derive(Default)]
struct Unbuilt {
    rows: LogRows,
    payload_bytes: usize,
    since: Option<Instant>,
    /// The hashes of their inputs, by fingerprint.
    inputs: HashMap<Vec<u8>, Vec<u8>>,
}

/// What becomes of the journal once the tables have its rows.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Afterwards {
    Reuse,
    Drop,
}

/// The one connection that writes the journal. After any error, [`Self::close_journal`] must succeed before it is
/// used again.
pub(crate) struct JournalWriter {
    checkpointer: Checkpointer,
    db: Connection,
    /// `Some` while the database may have a journal.
    pages: Option<PageWriter>,
    unbuilt: Unbuilt,
    load: LoadMeter,
    progress: Arc<BuildProgress>,
}

impl JournalWriter {
    /// The database must have no journal.
    pub fn open(file: &Path, progress: &Arc<BuildProgress>) -> Result<Self, StoreError> {
        let db =
            Connection::open_with_flags(file, OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
        db.busy_timeout(WRITE_LOCK_TIMEOUT)?;
        db.set_prepared_statement_cache_capacity(KEPT_STATEMENTS);
        db.pragma_update(None, "synchronous", "FULL")?;
        db.pragma_update(None, "cache_size", -CACHE_KIB)?;
        // A build that outgrows the cache would write its index pages several times.
        db.pragma_update(None, "cache_spill", false)?;
        Ok(Self {
            checkpointer: Checkpointer::new(file),
            db,
            pages: None,
            unbuilt: Unbuilt::default(),
            load: LoadMeter::new(),
            progress: Arc::clone(progress),
        })
    }

    /// Waits for the write lock, and stores the rows that `plan` then makes.
    pub fn commit<T>(&mut self, plan: impl FnOnce(&Self) -> Result<(T, LogRows), StoreError>) -> Result<T, StoreError> {
        self.checkpointer.finish_if_ready(&self.db);
        self.with_write_lock(|writer| {
            let (planned, rows) = plan(writer)?;
            let now = Instant::now();
            if !writer.load.count(&rows, now) {
                writer.write_tables(rows, Afterwards::Drop)?;
            } else if writer.progress.is_requested() || rows.payload_bytes() >= MAX_APPENDED_BYTES {
                writer.write_tables(rows, Afterwards::Reuse)?;
            } else if !rows.is_empty() {
                writer.append(rows, now)?;
            }
            Ok(planned)
        })
    }

    /// The hash under which equal inputs are stored, in their table or in the journal.
    pub fn find_inputs(&self, fingerprint: &[u8]) -> Result<Option<Vec<u8>>, StoreError> {
        if let Some(hash) = self.unbuilt.inputs.get(fingerprint) {
            return Ok(Some(hash.clone()));
        }
        let mut find = self.db.prepare_cached("SELECT hash FROM audit_inputs WHERE fingerprint = ?")?;
        Ok(find.query_row([fingerprint], |row| row.get(0)).optional()?)
    }

    pub fn is_build_due(&self) -> bool {
        let Unbuilt { rows, payload_bytes, since, .. } = &self.unbuilt;
        *payload_bytes >= MAX_UNBUILT_BYTES
            || rows.audit.len() >= MAX_UNBUILT_ROWS
            || rows.inputs.len() >= MAX_UNBUILT_INPUTS
            || since.is_some_and(|since| since.elapsed() >= MAX_UNBUILT_AGE)
    }

    /// Brings the tables up to date.
    pub fn build(&mut self) -> Result<(), StoreError> {
        if self.unbuilt.rows.is_empty() {
            return Ok(());
        }
        self.with_write_lock(|writer| writer.write_tables(LogRows::default(), Afterwards::Reuse))
    }

    /// How long the journal may stay open without a commit. `None` if there is no journal.
    pub fn patience(&self) -> Option<Duration> {
        self.pages.as_ref().map(|_| QUIET_AFTER)
    }

    /// Brings the tables up to date, and drops the journal with the copies that its earlier passes have left.
    pub fn close_journal(&mut self) -> Result<(), StoreError> {
        if self.pages.is_none() {
            return Ok(());
        }
        self.load.pause();
        self.with_write_lock(|writer| writer.write_tables(LogRows::default(), Afterwards::Drop))
    }

    /// Rolls back unless `work` has committed.
    fn with_write_lock<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T, StoreError>) -> Result<T, StoreError> {
        self.run("BEGIN IMMEDIATE")?;
        let outcome = work(self);
        if !self.db.is_autocommit() {
            self.run("ROLLBACK")?;
        }
        outcome
    }

    fn run(&self, sql: &str) -> rusqlite::Result<()> {
        self.db.prepare_cached(sql)?.execute([]).map(drop)
    }

    fn append(&mut self, rows: LogRows, now: Instant) -> Result<(), StoreError> {
        let encoded = encoding::encode(&rows).map_err(StoreError::unreadable)?;
        self.checkpointer.set_in_charge(&self.db, self.load.is_heavy())?;
        self.pages.get_or_insert_with(PageWriter::new).append(&self.db, &encoded)?;
        self.run("COMMIT")?;

        self.progress.note_append(&rows);
        let unbuilt = &mut self.unbuilt;
        unbuilt.since.get_or_insert(now);
        unbuilt.payload_bytes += rows.payload_bytes();
        unbuilt.inputs.extend(rows.inputs.iter().map(|row| (row.fingerprint.clone(), row.hash.clone())));
        unbuilt.rows.extend(rows);
        metrics::counter!("tiergate_journal_appends_total").increment(1);
        Ok(())
    }

    /// Commits the journal's rows, and then `rows`, to the tables.
    fn write_tables(&mut self, mut rows: LogRows, afterwards: Afterwards) -> Result<(), StoreError> {
        let has_unbuilt = !self.unbuilt.rows.is_empty();
        if has_unbuilt {
            bulk_insert::insert(&self.db, &mut self.unbuilt.rows)?;
        }
        bulk_insert::insert(&self.db, &mut rows)?;
        match (&mut self.pages, afterwards) {
            (Some(_), Afterwards::Drop) => {
                self.db.execute_batch(pages::DROP_TABLE)?;
                self.checkpointer.set_in_charge(&self.db, false)?;
            }
            (Some(pages), Afterwards::Reuse) if has_unbuilt => pages.begin_pass(&self.db)?,
            _ => {}
        }
        self.run("COMMIT")?;

        if has_unbuilt {
            self.unbuilt = Unbuilt::default();
            self.progress.note_build();
            metrics::counter!("tiergate_journal_builds_total").increment(1);
        }
        self.pages.take_if(|_| afterwards == Afterwards::Drop);
        if self.load.is_heavy() {
            self.checkpointer.start_if_due(&self.db);
        }
        Ok(())
    }
}
