//! What goes into the log: decisions, and the effect of the last of them.

use std::{
    net::Ipv4Addr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use tiergate_audit::{EditSummary, SYSTEM_CHAIN};
use tiergate_policies::{
    AccessRequest, Action, Channel, Credential, Decision, Evaluation, Origin, Permit, Reason, Target, Timestamp,
};

use super::run_calls::RunCall;
use crate::{
    access::{AccessIndex, Change},
    audit_log::MaintenanceTask,
};

#[derive(Debug, Clone, Copy, thiserror::Error)]
#[error("the gateway cannot write to its store, so it cannot confirm this call; try again shortly")]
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
    /// How many like calls it stands for.
    pub repeats: u64,
}

impl Record {
    /// For what the gateway does by itself. It goes on the chain of `target`, if that is a tier.
    pub fn of_gateway(index: &AccessIndex, operation: &'static str, action: Action, target: Target) -> Self {
        let origin = Origin { ip: Ipv4Addr::LOCALHOST.into(), channel: Channel::Local };
        let time = Timestamp::now();
        let engine = Arc::clone(index.read().engine());
        let chain = if target.tier().is_some() { target.to_string().into() } else { SYSTEM_CHAIN.into() };
        let evaluation = Evaluation::new(Credential::DataFolder, &AccessRequest::new(action, target), origin, time);
        Self { decision: Arc::new(evaluation.decide(&engine)), chain, time, operation, failure: None, repeats: 1 }
    }

    /// A rehearsal allows nothing, so the log has the decision that it stands in for.
    pub fn for_the_log(self) -> Self {
        match self.decision.rehearsed().cloned() {
            Some(decision) => Self { decision, failure: None, ..self },
            None => self,
        }
    }
}

/// Something that commits together with a decision's row.
pub enum Effect {
    /// An edit of one room of the tier that the record's chain belongs to.
    Update {
        part: String,
        data: Vec<u8>,
        summary: EditSummary,
    },
    /// Gives these peer IDs of a room to `author`.
    Bind {
        part: String,
        peers: Vec<u64>,
        author: String,
    },
    /// Empties a room: a fork that was accepted or rejected.
    Clear {
        part: String,
    },
    /// Puts `data` in the place of all that a room holds. `detail` says why, in IDs alone.
    Replace {
        part: String,
        data: Vec<u8>,
        detail: Option<serde_json::Value>,
    },
    /// Something for the row's detail, in IDs alone.
    Note(serde_json::Value),
    /// Work on the log itself.
    Chore(Box<MaintenanceTask>),
    /// An edit of an ephemeral document, of which only this is kept. It is one of the content, unless a note `edit`
    /// before it names another room.
    Relay(EditSummary),
    Changes(Vec<Change>),
    /// For the other nodes' followers.
    Message(Vec<u8>),
    /// Says that the record's other effects change a room, by so many characters. An agent's run counts them.
    Size {
        inserted: u32,
        deleted: u32,
    },
}

/// One life of a room in memory. A room takes an edit before it is stored, so when a commit fails,
/// everything else that saw this life of the room must fail with it.
#[derive(Clone, Default)]
pub struct Lineage(Arc<AtomicBool>);

impl Lineage {
    pub fn is_lost(&self) -> bool {
        self.0.load(Ordering::Acquire)
    }

    pub fn lose(&self) {
        self.0.store(true, Ordering::Release);
    }
}

/// Commits whole or not at all.
pub struct Entry {
    /// Further decisions that the call needed. Their rows come first.
    pub(super) earlier: Vec<(Record, Vec<Effect>)>,
    pub(super) own: (Record, Vec<Effect>),
    pub(super) lineages: Vec<Lineage>,
    /// It is set as the entry is queued.
    pub(super) run_call: Option<Box<RunCall>>,
}

impl Entry {
    pub fn new(record: Record) -> Self {
        Self { earlier: Vec::new(), own: (record.for_the_log(), Vec::new()), lineages: Vec::new(), run_call: None }
    }

    pub fn after(mut self, earlier: Vec<Record>) -> Self {
        self.earlier.extend(earlier.into_iter().map(|record| (record.for_the_log(), Vec::new())));
        self
    }

    pub fn with_effect(self, permit: &Permit, effect: Effect) -> Self {
        self.with_effects(permit, None, vec![effect])
    }

    /// Under the call's own record, or under that of a further decision.
    pub fn with_effects(mut self, _: &Permit, under: Option<Record>, mut effects: Vec<Effect>) -> Self {
        match under {
            Some(record) => self.earlier.push((record.for_the_log(), effects)),
            None if self.own.1.is_empty() => self.own.1 = effects,
            None => self.own.1.append(&mut effects),
        }
        self
    }

    pub fn resting_on(mut self, lineage: &Lineage) -> Self {
        self.lineages.push(lineage.clone());
        self
    }

    pub(super) fn rows(&self) -> impl Iterator<Item = &(Record, Vec<Effect>)> {
        self.earlier.iter().chain([&self.own])
    }

    pub(super) fn records(&self) -> impl Iterator<Item = &Record> {
        self.rows().map(|(record, _)| record)
    }

    pub(super) fn changes(&self) -> impl Iterator<Item = &Vec<Change>> {
        self.own.1.iter().filter_map(|effect| if let Effect::Changes(changes) = effect { Some(changes) } else { None })
    }

    pub(super) fn task(&self) -> Option<&MaintenanceTask> {
        self.own.1.iter().find_map(|effect| if let Effect::Chore(task) = effect { Some(&**task) } else { None })
    }

    pub(super) fn effects(&self) -> impl Iterator<Item = &Effect> {
        self.rows().flat_map(|(_, effects)| effects)
    }
}
