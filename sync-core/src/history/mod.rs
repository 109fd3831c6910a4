//! A tier's past: reading an earlier version, restoring one, and reverting edits.
//!
//! A restore and a revert both work out the [`contents`] that the document should have, and [`rewrite`] then makes the
//! smallest edit that gets there. Loro cannot bring a deleted character or block back, so it comes back as a copy.
//! [`copies`] remembers what each copy stands for.

mod changes;
mod contents;
mod copies;
mod erased_copies;
mod id_set;
mod moves;
mod node_repairs;
mod op_set;
mod order;
mod restore;
mod revert;
mod rewrite;
mod skipped;
mod values;
mod version;

pub use loro::VersionVector;

pub(crate) use self::{
    changes::Changes, copies::without_attribution, erased_copies::redact_copies, node_repairs::NODE_NAME,
};
pub use self::{
    moves::noting_moves,
    op_set::OpSet,
    restore::restore,
    revert::revert,
    rewrite::Rewriting,
    skipped::{SkipReason, Skipped},
    version::Version,
};
