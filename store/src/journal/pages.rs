//! The rows of the table `journal`. Each fills one of SQLite's pages, and is overwritten in place.
//!
//! An overwrite changes that page alone. An insert would also change its parent, the list of free pages and the
//! database's header, and each of those would be written to disk too.
//!
//! A *pass* fills the pages from the first on, until the tables are built. The first page names the current pass.
//! SQLite's `user_version` is the number of pages, so a missing page or a missing table shows.

use flate2::Crc;
use rusqlite::{Connection, params};

use crate::error::StoreError;

/// With its other columns, a row stays within the 4,061 bytes that fit into a page of 4 KiB.
const PAGE_BYTES: usize = 4032;

const CREATE_TABLE: &str = "CREATE TABLE journal (page INTEGER PRIMARY KEY, pass INTEGER NOT NULL,
    length INTEGER NOT NULL, checksum INTEGER NOT NULL, data BLOB NOT NULL)";

pub(super) const DROP_TABLE: &str = "DROP TABLE IF EXISTS journal; PRAGMA user_version = 0";

/// One row of the journal.
pub(super) struct Page {
    pub number: i64,
    pub pass: i64,
    /// How much of `data` is used. The rest is zeros.
    pub length: i64,
    pub checksum: i64,
    pub data: Vec<u8>,
}

fn checksum(number: i64, pass: i64, length: i64, data: &[u8]) -> i64 {
    let mut crc = Crc::new();
    for field in [number, pass, length] {
        crc.update(&field.to_be_bytes());
    }
    crc.update(data);
    crc.sum().into()
}

/// The bytes of the current pass, or what is wrong with the pages. There must be `count` of them, in order.
pub(super) fn current_pass(pages: &[Page], count: i64) -> Result<Vec<u8>, String> {
    if i64::try_from(pages.len()) != Ok(count) {
        return Err(format!("it has {} pages, and should have {count}", pages.len()));
    }
    let current = pages.first().map(|page| page.pass);
    let mut bytes = Vec::new();
    let mut has_ended = false;
    for (number, page) in (1..).zip(pages) {
        let changed = || format!("page {number} was changed");
        let is_sound = page.number == number && page.checksum == checksum(number, page.pass, page.length, &page.data);
        let used = usize::try_from(page.length).ok().and_then(|length| page.data.get(..length));
        let used = used.filter(|_| is_sound).ok_or_else(changed)?;
        if Some(page.pass) < current {
            has_ended = true;
        } else if has_ended || Some(page.pass) > current {
            return Err(format!("a page before page {number} is one of an earlier pass"));
        } else {
            bytes.extend_from_slice(used);
        }
    }
    Ok(bytes)
}

/// Where the next commit goes. After a failed transaction it is wrong, and the journal must be dropped.
pub(super) struct PageWriter {
    page_count: i64,
    pass: i64,
    /// The page that is being filled.
    number: i64,
    length: usize,
    data: Box<[u8; PAGE_BYTES]>,
}

impl PageWriter {
    /// For a journal that its first append creates.
    pub fn new() -> Self {
        Self { page_count: 0, pass: 1, number: 1, length: 0, data: Box::new([0; PAGE_BYTES]) }
    }

    pub fn append(&mut self, db: &Connection, mut commit: &[u8]) -> Result<(), StoreError> {
        let pages_before = self.page_count;
        if pages_before == 0 {
            db.execute_batch(CREATE_TABLE)?;
        }
        // A commit that fits into one page writes only one.
        if commit.len() <= PAGE_BYTES && self.length + commit.len() > PAGE_BYTES {
            self.turn_to(self.number + 1);
        }
        while !commit.is_empty() {
            if self.length == PAGE_BYTES {
                self.turn_to(self.number + 1);
            }
            let (_, free) = self.data.split_at_mut(self.length);
            let (part, rest) = commit.split_at(commit.len().min(free.len()));
            free.split_at_mut(part.len()).0.copy_from_slice(part);
            self.length += part.len();
            self.write(db)?;
            commit = rest;
        }
        if self.page_count > pages_before {
            db.pragma_update(None, "user_version", self.page_count)?;
        }
        Ok(())
    }

    /// Empties the journal.
    pub fn begin_pass(&mut self, db: &Connection) -> Result<(), StoreError> {
        self.pass += 1;
        self.turn_to(1);
        self.write(db)
    }

    fn turn_to(&mut self, number: i64) {
        self.number = number;
        self.length = 0;
        self.data.fill(0);
    }

    fn write(&mut self, db: &Connection) -> Result<(), StoreError> {
        let sql = if self.number > self.page_count {
            "INSERT INTO journal (page, pass, length, checksum, data) VALUES (?1, ?2, ?3, ?4, ?5)"
        } else {
            "UPDATE journal SET pass = ?2, length = ?3, checksum = ?4, data = ?5 WHERE page = ?1"
        };
        let length = self.length as i64;
        let data = self.data.as_slice();
        let values = params![self.number, self.pass, length, checksum(self.number, self.pass, length, data), data];
        if db.prepare_cached(sql)?.execute(values)? != 1 {
            return Err(StoreError::unreadable(format!("page {} of the journal is gone", self.number)));
        }
        self.page_count = self.page_count.max(self.number);
        Ok(())
    }
}
