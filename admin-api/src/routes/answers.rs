//! The answers that have no type of their own in a handler, for the OpenAPI document.

#![expect(dead_code, reason = "they only stand for schemas")]

use std::collections::BTreeMap;

use schemars::JsonSchema;
use tiergate_audit::{AuthoredRange, Scope};
use tiergate_policies::Timestamp;

use crate::{json::Object, policy::versions::VersionView};

/// The author's name, by peer ID.
pub type Authors = BTreeMap<String, String>;

/// An error or a warning, with its place in a bundle.
#[derive(JsonSchema)]
pub struct PolicyProblem {
    file: String,
    line: usize,
    column: usize,
    message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    help: Option<String>,
}

#[derive(JsonSchema)]
pub struct StoredPolicies {
    #[serde(flatten)]
    version: VersionView,
    warnings: Vec<PolicyProblem>,
}

#[derive(JsonSchema)]
pub struct PolicyCheck {
    warnings: Vec<PolicyProblem>,
    /// The result of each test.
    report: Object,
}

#[derive(JsonSchema)]
pub struct PolicyDiff {
    version: u64,
    against: u64,
    files: Vec<FileDiff>,
}

#[derive(JsonSchema)]
struct FileDiff {
    path: String,
    /// `added`, `removed` or `changed`.
    status: String,
    /// In the unified format.
    diff: String,
}

/// A call that the shadow version answered otherwise.
#[derive(JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Disagreement {
    decision_id: String,
    time: Timestamp,
    calls: u64,
    subject: String,
    delegator: Option<String>,
    action: String,
    resource: String,
    active: Verdict,
    shadow: Verdict,
}

#[derive(JsonSchema)]
struct Verdict {
    decision: String,
    reason: Option<String>,
    policies: Vec<String>,
}

/// A file of policy tests.
#[derive(JsonSchema)]
pub struct TestSuite {
    given: Object,
    tests: Vec<Object>,
}

#[derive(JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Verification {
    ok: bool,
    problems: u64,
    /// The first thousand problems.
    findings: Vec<serde_json::Value>,
    records: u64,
    chains: u64,
    allowed: u64,
    denied: u64,
    redacted: u64,
    from: Option<Timestamp>,
    to: Option<Timestamp>,
    scope: Scope,
    pruned: u64,
    signed_to: u64,
    unsigned: u64,
    key: Option<String>,
    key_given: bool,
    checkpoints_matched: Vec<u64>,
    state_covered: Option<Object>,
}

/// It can be checked offline, with the public key of the log.
#[derive(JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ContentProof {
    content_proof: u64,
    statement: ProofStatement,
    row: Object,
    prior: String,
    earlier: Vec<serde_json::Value>,
    checkpoint: String,
    key: String,
}

#[derive(JsonSchema)]
#[serde(rename_all = "camelCase")]
struct ProofStatement {
    tier: String,
    decision_id: String,
    covered_from: String,
    ranges: Vec<AuthoredRange>,
    salt: String,
}
