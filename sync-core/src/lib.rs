//! Rooms: Loro documents that take a batch of updates whole or not at all.
//!
//! This crate knows Loro, and which author writes with which peer ID. It knows nothing of tokens,
//! policies, sockets or storage: an author is an opaque name, and what a room accepts is handed
//! back to be stored.

pub mod comments;
mod compat;
pub mod content;
mod error;
#[cfg(test)]
mod fuzz;
pub mod history;
mod import;
mod limits;
pub mod long_work;
mod moves;
pub mod presence;
mod replica;
mod room;
pub mod shapes;
pub mod state;
mod suggestions;
#[cfg(test)]
mod tests;
mod tier;

pub use loro::{IdSpan, LoroDoc};

#[allow(deprecated)]
pub use self::compat::{Place, Stored};
pub use self::{
    error::RoomError,
    import::{
        OpKinds, TextSize,
        resent::ResentBatch,
        survey::{OpCounts, Survey, op_counts_of},
    },
    room::{CatchUp, Edit, Room, RoomData, Sender},
    shapes::{TextLocator, blame, blocks, integrity, new_text, text},
    suggestions::{Difference, Preview, Review, Stranded},
    tier::{
        ContentCopy, Contribution, Part, RolledBack, ThreadPage, Tier, Withdrawal, author_of, is_retired, is_work_of,
    },
};
