//! One row of the log, and its hash. `docs/reference/audit-format.md` specifies the same bytes in prose.

use std::sync::Arc;

use sha2::{Digest as _, Sha256};
use tiergate_policies::{Decision, Digest, Reason, Timestamp};

use crate::canonical::Canonical;

/// The version of the canonical form that new rows have. Format 1 lacks the IDs of an edit's ops.
pub const FORMAT: u64 = 2;

/// The chain of every row that is not about a tier of a document.
pub const SYSTEM_CHAIN: &str = "system";

/// The operation of a row about a call that someone only asked about.
pub const HYPOTHETICAL: &str = "explain";

/// The key of the entry in a row's detail that has the hashes of what its commit stored.
pub(crate) const STATE_KEY: &str = "state";

/// The part of a row that a run of like calls has in common.
///
/// Its fields are plain text, so that a row can be checked whatever a later release, or a
/// forger, has put in them. None of them is personal data.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RecordedDecision {
    pub subject: String,
    pub delegator: Option<String>,
    pub token_id: Option<String>,
    /// The kind of frame, or the REST route.
    pub operation: String,
    pub action: String,
    pub resource: String,
    /// `allow` or `deny`.
    pub decision: String,
    /// Why the gate denied. With `allow`, why the permitted call was not carried out.
    pub reason: Option<String>,
    /// The IDs of the determining policies, as a JSON array.
    pub policies: String,
    pub policy_version: u64,
    pub policy_hash: Digest,
    pub inputs_hash: Digest,
}

impl RecordedDecision {
    pub fn new(decision: &Decision, operation: &str, failure: Option<Reason>, inputs_hash: Digest) -> Self {
        let credential = decision.credential();
        let reason = decision.denial().map(|denial| denial.reason).or(failure);
        Self {
            subject: credential.subject().to_string(),
            delegator: credential.delegator().map(ToString::to_string),
            token_id: credential.capability().and_then(|token| token.token_id()).map(ToString::to_string),
            operation: operation.to_owned(),
            action: decision.action().to_string(),
            resource: decision.resource().to_owned(),
            decision: if decision.is_allow() { "allow" } else { "deny" }.to_owned(),
            reason: reason.map(|reason| reason.to_string()),
            policies: serde_json::Value::from(decision.policies()).to_string(),
            policy_version: decision.policy_version(),
            policy_hash: *decision.policy_hash(),
            inputs_hash,
        }
    }
}

/// The ops of one peer ID whose counters are from `start` up to, but not including, `end`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct OpSpan {
    pub peer: u64,
    pub start: u32,
    pub end: u32,
}

impl OpSpan {
    pub fn overlaps(&self, other: &Self) -> bool {
        self.peer == other.peer && self.start < other.end && other.start < self.end
    }
}

/// What an audit row says of an edit. It has none of the edit's content.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct EditSummary {
    /// Sorted, with commas between.
    pub op_kinds: String,
    pub op_count: u64,
    pub bytes: u64,
    pub sha256: Digest,
    /// 16 bytes for each span. Format 1 has none.
    pub op_ids: Vec<u8>,
}

impl EditSummary {
    pub fn new<'a>(update: &[u8], op_kinds: impl Iterator<Item = &'a str>, spans: &[OpSpan]) -> Self {
        let packed = |span: &OpSpan| u128::from(span.peer) << 64 | u128::from(span.start) << 32 | u128::from(span.end);
        Self {
            op_kinds: op_kinds.collect::<Vec<_>>().join(","),
            op_count: spans.iter().map(|span| u64::from(span.end - span.start)).sum(),
            bytes: update.len() as u64,
            sha256: Sha256::digest(update).into(),
            op_ids: spans.iter().flat_map(|span| packed(span).to_be_bytes()).collect(),
        }
    }

    pub fn spans(&self) -> impl Iterator<Item = OpSpan> {
        let packed = self.op_ids.as_chunks().0.iter().map(|bytes| u128::from_be_bytes(*bytes));
        packed.map(|all| OpSpan { peer: (all >> 64) as u64, start: (all >> 32) as u32, end: all as u32 })
    }
}

/// One row of the audit log, without its hash.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Row {
    pub format: u64,
    /// The row's place in the whole log, from 1. Callers know it as the `decisionId`.
    pub id: u64,
    pub chain: Arc<str>,
    /// The row's place in its chain, from 1.
    pub seq: u64,
    pub time: Timestamp,
    /// How many equal refusals, within one second, the row stands for.
    pub repeats: u64,
    pub verdict: Arc<RecordedDecision>,
    pub edit: Option<EditSummary>,
    /// What a management call changed, as JSON.
    pub detail: Option<String>,
}

impl Row {
    /// `sha256(prior ‖ canonical row)`.
    pub fn hash(&self, prior: &Digest) -> Digest {
        let verdict = &*self.verdict;
        let edit = self.edit.as_ref();
        let mut out = Canonical::after(prior);
        out.number(self.format);
        out.number(self.id);
        out.bytes(&*self.chain);
        out.number(self.seq);
        out.number(self.time.millis().cast_unsigned());
        out.number(self.repeats);
        out.bytes(&verdict.subject);
        out.optional(verdict.delegator.as_ref());
        out.optional(verdict.token_id.as_ref());
        out.bytes(&verdict.operation);
        out.bytes(&verdict.action);
        out.bytes(&verdict.resource);
        out.bytes(&verdict.decision);
        out.optional(verdict.reason.as_ref());
        out.bytes(&verdict.policies);
        out.number(verdict.policy_version);
        out.bytes(verdict.policy_hash);
        out.bytes(verdict.inputs_hash);
        out.optional(edit.map(|edit| &edit.op_kinds));
        out.number(edit.map_or(0, |edit| edit.op_count));
        out.number(edit.map_or(0, |edit| edit.bytes));
        out.optional(edit.map(|edit| &edit.sha256));
        out.optional(self.detail.as_ref());
        if self.format > 1 {
            out.bytes(edit.map_or(&[][..], |edit| &edit.op_ids));
        }
        out.finish()
    }

    /// Whether [`Self::hash`] covers all that it holds.
    pub fn has_known_format(&self) -> bool {
        self.format == FORMAT || (self.format == 1 && self.edit.as_ref().is_none_or(|edit| edit.op_ids.is_empty()))
    }

    /// The entries of its detail, each an object with one key. Its [note of the state](crate::state::StateNote) is not
    /// among them.
    pub fn changes(&self) -> Vec<serde_json::Value> {
        let mut entries: Vec<serde_json::Value> =
            self.detail.as_deref().and_then(|detail| serde_json::from_str(detail).ok()).unwrap_or_default();
        entries.pop_if(|last| last.get(STATE_KEY).is_some());
        entries
    }

    /// For an edit, what follows `{docId}/{tier}` in its room's ID.
    pub fn part(&self) -> String {
        self.changes().iter().find_map(|change| change.pointer("/edit/room")?.as_str()).unwrap_or_default().to_owned()
    }

    /// Whose inputs it erased, and how many.
    pub fn erasure(&self) -> Option<(String, Vec<Digest>)> {
        self.detail.as_ref().filter(|detail| detail.contains("\"eraseInputs\""))?;
        let changes = self.changes();
        let erased = changes.iter().find_map(|change| change.get("eraseInputs"))?;
        let hashes =
            erased.get("hashes")?.as_array()?.iter().filter_map(|hash| hex::FromHex::from_hex(hash.as_str()?).ok());
        Some((erased.get("user")?.as_str()?.to_owned(), hashes.collect()))
    }
}

/// A row, with the hash that links it into its chain.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct StoredRow {
    pub row: Row,
    pub hash: Digest,
}

/// The last row of a chain. An empty chain has sequence 0 and a hash of zeros.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ChainHead {
    pub seq: u64,
    pub hash: Digest,
}
