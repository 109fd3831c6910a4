//! What goes into the log: decisions, and the effect of the last of them.

use std::{
    fmt,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use serde::Serialize;
use tiergate_audit::EditSummary;
use tiergate_policies::{Decision, Permit, Reason, Timestamp};

use crate::Change;

/// The ID of an audit row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DecisionId(pub(crate) u64);

impl DecisionId {
    pub fn number(self) -> u64 {
        self.0
    }
}

impl fmt::Display for DecisionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl schemars::JsonSchema for DecisionId {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "DecisionId".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({ "type": "string", "description": "The ID of an audit row" })
    }
}

impl Serialize for DecisionId {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(self)
    }
}

#[derive(Debug, Clone, Copy, thiserror::Error)]
#[error("the gateway cannot write to its store, so nothing was done; try again shortly")]
pub struct CommitFailed;

/// One decision, to become one row.
#[derive(Clone)]
pub struct Record {
    pub decision: Arc<Decision>,
    pub chain: Arc<str>,
    pub time: Timestamp,
    pub operation: &'static str,
    /// Why the call was not carried out, though the decision allows it.
    pub failure: Option<Reason>,
}

pub enum Effect {
    /// An edit of the room that the record's chain belongs to.
    Update {
        data: Vec<u8>,
        summary: EditSummary,
        author: Arc<str>,
        new_peers: Vec<u64>,
    },
    /// An edit of an ephemeral document, of which only this is kept.
    Relay(EditSummary),
    Changes(Vec<Change>),
}

/// One life of a room in memory. A room takes an edit before it is stored, so when a commit fails,
/// everything else that saw this life of the room must fail with it.
#[derive(Clone, Default)]
pub struct Lineage(Arc<AtomicBool>);

impl Lineage {
    pub fn is_lost(&self) -> bool {
        self.0.load(Ordering::Acquire)
    }

    pub(super) fn lose(&self) {
        self.0.store(true, Ordering::Release);
    }
}

/// Commits whole or not at all.
pub struct Entry {
    /// Further decisions that the call needed. Their rows come first.
    pub(super) earlier: Vec<Record>,
    pub(super) record: Record,
    pub(super) effect: Option<Effect>,
    pub(super) lineage: Option<Lineage>,
}

impl Entry {
    pub fn new(record: Record) -> Self {
        Self { earlier: Vec::new(), record, effect: None, lineage: None }
    }

    pub fn after(self, earlier: Vec<Record>) -> Self {
        Self { earlier, ..self }
    }

    pub fn with_effect(self, _: &Permit, effect: Effect) -> Self {
        Self { effect: Some(effect), ..self }
    }

    pub fn resting_on(self, lineage: &Lineage) -> Self {
        Self { lineage: Some(lineage.clone()), ..self }
    }

    pub(super) fn records(&self) -> impl Iterator<Item = &Record> {
        self.earlier.iter().chain([&self.record])
    }
}
