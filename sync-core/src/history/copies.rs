//! Which earlier character, list element or container each copy stands for.
//!
//! The commit that makes a copy says so in its message, which no client can forge. So the record is compacted, shared
//! between nodes and rolled back together with the copy itself.

use std::collections::{BTreeMap, HashSet};

use loro::{ContainerID, Counter, ID, JsonChange, LoroDoc, PeerID, TreeID};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use super::changes::Changes;
use crate::limits::SERVER_MESSAGE;

/// Loro repeats a message in each block of a long change, so messages are kept short.
pub(super) const RUNS_PER_COMMIT: usize = 32;
const COPIES: &str = "copies";
const MOVED: &str = "moved";

/// The peer ID and counter of the first original, the length of the run, and the counter of its first copy.
#[derive(Serialize, Deserialize)]
pub(super) struct Run(String, Counter, Counter, Counter);

impl Run {
    /// Lengthens the last of `runs`, or begins another.
    pub fn add_to(runs: &mut Vec<Self>, original: ID, copy: ID) {
        let peer = original.peer.to_string();
        match runs.last_mut() {
            Some(Self(last_peer, first, length, first_copy))
                if *last_peer == peer
                    && *first + *length == original.counter
                    && *first_copy + *length == copy.counter =>
            {
                *length += 1;
            }
            _ => runs.push(Self(peer, original.counter, 1, copy.counter)),
        }
    }

    /// Its first original, its length and its first copy.
    fn ends(&self, writer: PeerID) -> Option<(ID, Counter, ID)> {
        let Self(peer, counter, length, first_copy) = self;
        Some((ID::new(peer.parse().ok()?, *counter), *length, ID::new(writer, *first_copy)))
    }
}

/// Something that an edit took from one place and put in another.
#[derive(Serialize, Deserialize)]
#[serde(untagged)]
pub(super) enum Moved {
    Text(Run),
    /// The counter of the op that set a mark or an attribute again.
    Value(Counter),
}

/// `None` unless it is a message of the gateway that has this field.
fn field_of<T: DeserializeOwned>(message: Option<&str>, field: &str) -> Option<T> {
    let note = message?.strip_prefix(SERVER_MESSAGE).filter(|note| note.contains(field))?;
    serde_json::from_value(serde_json::from_str::<Value>(note).ok()?.get_mut(field)?.take()).ok()
}

fn message_with(note: &Value, field: &str, value: Value) -> String {
    let mut note = note.as_object().cloned().unwrap_or_default();
    note.insert(field.to_owned(), value);
    format!("{SERVER_MESSAGE}{}", Value::Object(note))
}

pub(super) fn message_of_moves(note: &Value, moved: &[Moved]) -> String {
    message_with(note, MOVED, json!(moved))
}

/// Only what a message says of copies, if anything. Their first writers may be erased later.
pub(crate) fn without_attribution(message: Option<&str>) -> Option<String> {
    [COPIES, MOVED].into_iter().find_map(|field| Some(message_with(&Value::Null, field, field_of(message, field)?)))
}

/// Whether a restore or a revert made this change.
pub(super) fn is_rewrite(change: &JsonChange) -> bool {
    field_of::<Vec<Run>>(change.msg.as_deref(), COPIES).is_some()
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
    /// From moved text to where it was. This says only who wrote it: a restore or a revert takes the two for different.
    to_source: Links,
    moved_values: HashSet<ID>,
}

impl Copies {
    pub fn of(changes: &Changes) -> Self {
        Self::from_messages(changes.in_order.iter().map(|change| (change.id.peer, change.message.as_deref())))
    }

    pub fn from_messages<'a>(messages: impl Iterator<Item = (PeerID, Option<&'a str>)>) -> Self {
        let mut copies = Self::default();
        for (writer, message) in messages {
            let runs: Vec<Run> = field_of(message, COPIES).unwrap_or_default();
            for (original, length, copy) in runs.iter().filter_map(|run| run.ends(writer)) {
                copies.to_copy.add(original, length, copy);
                copies.to_original.add(copy, length, original);
            }
            for moved in field_of::<Vec<Moved>>(message, MOVED).unwrap_or_default() {
                match moved {
                    Moved::Text(run) => {
                        let Some((source, length, copy)) = run.ends(writer) else { continue };
                        copies.to_source.add(copy, length, source);
                    }
                    Moved::Value(counter) => drop(copies.moved_values.insert(ID::new(writer, counter))),
                }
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

    /// The op that put what `id` holds in its place.
    pub fn origin(&self, id: ID) -> ID {
        self.lineage(id).last().unwrap_or(id)
    }

    /// The op that first wrote what `id` holds, in whatever place.
    pub fn first_written(&self, id: ID) -> ID {
        let earlier = |id: &ID| self.original_of(*id).or_else(|| self.to_source.follow(*id));
        std::iter::successors(Some(id), earlier).last().unwrap_or(id)
    }

    pub fn is_moved_value(&self, op: ID) -> bool {
        self.moved_values.contains(&op)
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

    /// Whether one of `peers` first wrote what `id` holds.
    pub fn is_from(&self, id: ID, peers: &HashSet<PeerID>) -> bool {
        !peers.is_empty() && peers.contains(&self.first_written(id).peer)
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
        Run::add_to(&mut self.runs, original, copy);
    }

    /// Call it only when every copy that has been made is recorded, so that no record is left without a commit.
    pub fn commit_if_long(&mut self) {
        if self.runs.len() >= RUNS_PER_COMMIT {
            self.commit();
        }
    }

    pub fn commit(&mut self) {
        self.doc.set_next_commit_message(&message_with(self.note, COPIES, json!(std::mem::take(&mut self.runs))));
        self.doc.commit();
    }
}
