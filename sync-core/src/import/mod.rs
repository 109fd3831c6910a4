//! Getting a batch of updates into a LoroDoc, and every check that it must pass on the way.

pub(crate) mod batch;
pub(crate) mod chunks;
pub(crate) mod concurrency;
pub(crate) mod depth;
pub(crate) mod memory_cost;
pub(crate) mod names;
mod op_checks;
mod op_kinds;
pub(crate) mod resent;
pub(crate) mod reuse;
pub(crate) mod survey;

pub(crate) use self::op_checks::OpChecker;
pub use self::op_kinds::{OpKinds, TextSize};
