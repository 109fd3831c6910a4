//! The audit log's format: rows, their hash chains and tree, bundles, and the checks that a reviewer runs.
//!
//! This crate is handed rows one at a time. It does not know where they are stored.

mod bundle;
mod checkpoint;
mod compat;
mod filter;
mod finding;
mod impact;
mod inputs;
mod item;
mod line;
mod listing;
mod replay;
mod row;
#[cfg(test)]
mod tests;
mod tree;
mod verify;

pub use bundle::{BUNDLE_FORMAT, Exporter, read_bundle};
pub use checkpoint::{Checkpoint, PublicKey, SignatureKind, Signer};
pub use filter::{Filter, Outcome};
pub use finding::{Finding, Findings};
pub use impact::{AccessChange, Cause, Group, ImpactAnalyzer, ImpactReport, Summary};
pub use inputs::{SealedInputs, restore};
pub use item::{Header, Item, MAX_INPUTS_AT_ONCE, Scope, Sink};
pub use listing::{ListFormat, ListedRow};
pub use replay::{ReplayReport, Replayer, difference};
pub use row::{ChainHead, EditSummary, FORMAT, HYPOTHETICAL, OpSpan, RecordedDecision, Row, SYSTEM_CHAIN, StoredRow};
pub use tree::{Subtree, Tree};
pub use verify::{Verifier, VerifyReport};

#[allow(deprecated)]
pub use self::compat::{Assessor, Claim, Layout, Listed, Shift, Verdict};
