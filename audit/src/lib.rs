//! The audit log's format: rows, their hash chains and tree, bundles, and the checks that a reviewer runs.
//!
//! This crate is handed rows one at a time. It does not know where they are stored.

mod bundle;
mod canonical;
mod checkpoint;
mod compat;
mod filter;
mod finding;
mod impact;
mod inputs;
mod item;
mod line;
mod listing;
mod proof;
mod replay;
mod row;
pub mod state;
#[cfg(test)]
mod tests;
mod tree;
mod verify;

#[allow(deprecated)]
pub use self::compat::{Assessor, Claim, Layout, Listed, Shift, Verdict};
pub use self::{
    bundle::{BUNDLE_FORMAT, Exporter, read_bundle},
    canonical::Canonical,
    checkpoint::{Checkpoint, PublicKey, SignatureKind, Signer},
    filter::{Filter, Outcome, WorkspaceHistory},
    finding::{Finding, Findings},
    impact::{AccessChange, Cause, Group, ImpactAnalyzer, ImpactReport, Summary},
    inputs::{SealedInputs, restore},
    item::{Header, Item, MAX_INPUTS_AT_ONCE, Scope, Sink},
    listing::{ListFormat, ListedRow, csv_cell},
    proof::{AuthoredRange, ContentProof, Statement},
    replay::{ReplayReport, Replayer, difference},
    row::{ChainHead, EditSummary, FORMAT, HYPOTHETICAL, OpSpan, RecordedDecision, Row, SYSTEM_CHAIN, StoredRow},
    tree::{Subtree, Tree},
    verify::{Verifier, VerifyReport},
};
