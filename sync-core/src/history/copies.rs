//! Which earlier character, list element or container each copy stands for.
//!
//! The commit that makes a copy says so in its message, which no client can forge. So the record is compacted, shared
//! between nodes and rolled back together with the copy itself.

use std::collections::{BTreeMap, HashSet};

use loro::{
    ContainerID, Counter, ID, JsonChange, JsonMapOp, JsonOpContent, JsonTextOp, LoroDoc, LoroValue, PeerID, TreeID,
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::changes::Changes;
use crate::limits::SERVER_MESSAGE;

/// Loro repeats a message in each block of a long change, so messages are kept short.
const RUNS_PER_COMMIT: usize = 32;
const FIELD: &str = "copies";

/// The peer ID and counter of the first original, the length of the run, and the counter of its first copy.
#[derive(Serialize, Deserialize)]
struct Run(String, Counter, Counter, Counter);

/// `None` unless it is the message of a restore or a revert.
fn runs_in(message: Option<&str>) -> Option<Vec<Run>> {
    let note = message?.strip_prefix(SERVER_MESSAGE).filter(|note| note.contains(FIELD))?;
    serde_json::from_value(serde_json::from_str::<Value>(note).ok()?.get_mut(FIELD)?.take()).ok()
}

/// Whether a restore or a revert made this change.
pub(super) fn is_rewrite(change: &JsonChange) -> bool {
    runs_in(change.msg.as_deref()).is_some()
}

/// Runs of IDs, each with its length and the first ID of the run that it leads to.
#[derive(Default)]
struct Links(BTreeMap<(PeerID, Counter), (Counter, ID)>);

impl Links {
    fn add(&mut self, from: ID, length: Counter, to: ID) {
        self.0.insert((from.peer, from.counter), (length, to));
    }

    fn follow(&self, id: ID) -> Option<ID> {
        let ((_, first), (length, to)) = self.0.range((id.peer, 0)..=(id.peer, id.counter.max(0))).next_back()?;
        let offset = id.counter - first;
        (0..*length).contains(&offset).then(|| to.inc(offset))
    }
}

/// The copies that restores and reverts have made in a document. A copy is always younger than its original.
#[derive(Default)]
pub(super) struct Copies {
    to_copy: Links,
    to_original: Links,
}

impl Copies {
    pub fn of(changes: &Changes) -> Self {
        Self::from_messages(changes.in_order.iter().map(|change| (change.id.peer, change.message.as_deref())))
    }

    fn from_messages<'a>(messages: impl Iterator<Item = (PeerID, Option<&'a str>)>) -> Self {
        let mut copies = Self::default();
        for (writer, message) in messages {
            for Run(peer, counter, length, first_copy) in runs_in(message).unwrap_or_default() {
                let Ok(peer) = peer.parse() else { continue };
                let original = ID::new(peer, counter);
                let copy = ID::new(writer, first_copy);
                copies.to_copy.add(original, length, copy);
                copies.to_original.add(copy, length, original);
            }
        }
        copies
    }

    pub fn original_of(&self, id: ID) -> Option<ID> {
        self.to_original.follow(id)
    }

    /// `id`, then what it is a copy of, and so on.
    pub fn lineage(&self, id: ID) -> impl Iterator<Item = ID> {
        std::iter::successors(Some(id), |id| self.original_of(*id))
    }

    /// The op that first wrote what `id` holds.
    pub fn origin(&self, id: ID) -> ID {
        self.lineage(id).last().unwrap_or(id)
    }

    /// What stands for `id` now: itself, unless it has been copied.
    pub fn latest(&self, id: ID) -> ID {
        std::iter::successors(Some(id), |id| self.to_copy.follow(*id)).last().unwrap_or(id)
    }

    pub fn latest_node(&self, node: TreeID) -> TreeID {
        TreeID::from_id(self.latest(node.id()))
    }

    pub fn latest_container(&self, id: &ContainerID) -> ContainerID {
        if let Some((parent, key, kind)) = id.parse_mergeable() {
            return ContainerID::new_mergeable(&self.latest_container(&parent), &key, kind);
        }
        creator_of(id).map_or_else(|| id.clone(), |op| ContainerID::new_normal(self.latest(op), id.container_type()))
    }

    /// Whether one of `peers` wrote `id`, or anything that it is a copy of.
    pub fn is_from(&self, id: ID, peers: &HashSet<PeerID>) -> bool {
        !peers.is_empty() && self.lineage(id).any(|op| peers.contains(&op.peer))
    }
}

/// The op that made a container. A mergeable container counts as made with its parent, and a root has none.
pub(super) fn creator_of(id: &ContainerID) -> Option<ID> {
    match id {
        ContainerID::Normal { peer, counter, .. } => Some(ID::new(*peer, *counter)),
        ContainerID::Root { .. } => creator_of(&id.parse_mergeable()?.0),
    }
}

/// Commits the ops of one restore or revert, with messages that name its copies.
pub(super) struct CopyRecorder<'a> {
    doc: &'a LoroDoc,
    note: &'a Value,
    runs: Vec<Run>,
}

impl<'a> CopyRecorder<'a> {
    pub fn new(doc: &'a LoroDoc, note: &'a Value) -> Self {
        Self { doc, note, runs: Vec::new() }
    }

    pub fn record(&mut self, original: ID, copy: ID) {
        let peer = original.peer.to_string();
        match self.runs.last_mut() {
            Some(Run(last_peer, first, length, first_copy))
                if *last_peer == peer
                    && *first + *length == original.counter
                    && *first_copy + *length == copy.counter =>
            {
                *length += 1;
            }
            _ => self.runs.push(Run(peer, original.counter, 1, copy.counter)),
        }
    }

    /// Call it only when every copy that has been made is recorded, so that no record is left without a commit.
    pub fn commit_if_long(&mut self) {
        if self.runs.len() >= RUNS_PER_COMMIT {
            self.commit();
        }
    }

    pub fn commit(&mut self) {
        let mut note = self.note.as_object().cloned().unwrap_or_default();
        note.insert(FIELD.to_owned(), json!(std::mem::take(&mut self.runs)));
        self.doc.set_next_commit_message(&format!("{SERVER_MESSAGE}{}", Value::Object(note)));
        self.doc.commit();
    }
}

/// Blanks the copies that restores and reverts have made of what `peers` wrote: its text, and the attributes and the
/// values of marks in the containers that they created.
pub(crate) fn blank_copies(changes: &mut [JsonChange], peers: &HashSet<PeerID>) {
    let copies = Copies::from_messages(changes.iter().map(|change| (change.id.peer, change.msg.as_deref())));
    for change in changes.iter_mut().filter(|change| is_rewrite(change)) {
        let writer = change.id.peer;
        for op in &mut change.ops {
            let is_in_copy = creator_of(&op.container)
                .and_then(|container| copies.original_of(container))
                .is_some_and(|original| copies.is_from(original, peers));
            match &mut op.content {
                JsonOpContent::Text(JsonTextOp::Insert { text, .. }) => {
                    let blank = |(counter, character)| match copies.is_from(ID::new(writer, counter), peers) {
                        true => char::REPLACEMENT_CHARACTER,
                        false => character,
                    };
                    *text = (op.counter..).zip(text.chars()).map(blank).collect();
                }
                JsonOpContent::Text(JsonTextOp::Mark { style_value, .. }) if is_in_copy => {
                    *style_value = LoroValue::Null
                }
                JsonOpContent::Map(JsonMapOp::Insert { value, .. }) if is_in_copy && !value.is_container() => {
                    *value = LoroValue::Null;
                }
                _ => {}
            }
        }
    }
}
