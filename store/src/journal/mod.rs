//! On SQLite and under load, a commit is one append to the table `journal`. The other tables are built in bulk.
//!
//! The tables always hold the log up to some commit, and the journal holds the commits after it. A transaction that
//! builds the tables empties the journal too. So at any instant each row is in exactly one of the two.
//!
//! A running gateway builds from memory, and never reads its journal. Its readers wait for [`BuildProgress`]. Only
//! another process reads the journal, with [`build_left_over`] or [`overlay`].

mod bulk_insert;
mod checkpointer;
mod encoding;
mod left_over;
mod load_meter;
mod pages;
mod progress;
mod rows;
mod writer;

pub(crate) use self::{
    left_over::{build_left_over, check, overlay},
    progress::{BuildProgress, Needed},
    rows::LogRows,
    writer::JournalWriter,
};
