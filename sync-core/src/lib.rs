//! Rooms: Loro documents that take a batch of updates whole or not at all.
//!
//! This crate knows Loro, and which author writes with which peer ID. It knows nothing of tokens,
//! policies, sockets or storage: an author is an opaque name, and what a room accepts is handed
//! back to be stored.

mod depth;
mod import;
mod kinds;
mod pieces;
mod room;
mod survey;
#[cfg(test)]
mod tests;
mod text;

pub use kinds::OpKinds;
pub use room::{CatchUp, Edit, Room, RoomError, Sender, Stored};
pub use text::new_text;
