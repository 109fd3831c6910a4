//! The audit log's format: rows, their hash chains, and the checks that a reviewer runs on them.
//!
//! This crate is handed rows one at a time. It does not know where they are stored.

mod finding;
mod impact;
mod inputs;
mod replay;
mod row;
#[cfg(test)]
mod tests;
mod verify;

pub use finding::{Finding, Findings};
pub use impact::{Assessor, Cause, Group, ImpactReport, Shift, Summary};
pub use inputs::{SealedInputs, restore};
pub use replay::{ReplayReport, Replayer};
pub use row::{ChainHead, EditSummary, FORMAT, HYPOTHETICAL, Row, SYSTEM_CHAIN, StoredRow, Verdict};
pub use verify::{Verifier, VerifyReport};
