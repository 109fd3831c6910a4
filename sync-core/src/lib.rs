//! Rooms: Loro documents that take a batch of updates whole or not at all.
//!
//! This crate knows Loro, and which author writes with which peer ID. It knows nothing of tokens,
//! policies, sockets or storage: an author is an opaque name, and what a room accepts is handed
//! back to be stored.

mod anchor;
pub mod blame;
pub mod blocks;
pub mod comments;
mod depth;
#[cfg(test)]
mod fuzz;
mod import;
pub mod integrity;
mod kinds;
mod ops;
mod pieces;
pub mod presence;
mod review;
mod room;
mod survey;
#[cfg(test)]
mod tests;
pub mod text;
mod tier;
mod weight;

pub use anchor::Place;
pub use kinds::OpKinds;
pub use loro::{IdSpan, LoroDoc};
pub use review::{Difference, Review, Stranded};
pub use room::{CatchUp, Edit, Room, RoomError, Sender, Stored};
pub use text::new_text;
pub use tier::{ContentCopy, Contribution, Part, RolledBack, Tier, author_of, is_work_of};
