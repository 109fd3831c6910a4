//! What an edit writes that the document does not show afterwards.
//!
//! No comparison of two versions has it, yet everyone who reads the room receives it with the ops.

use std::collections::{HashMap, HashSet};

use loro::{
    Container, ContainerID, Frontiers, ID, IdSpan, JsonListOp, JsonMapOp, JsonMovableListOp, JsonOp, JsonOpContent,
    JsonTextOp, LoroDoc, LoroValue, TextDelta, ToJson as _,
    cursor::{Cursor, Side},
    event::{Diff, DiffBatch},
};

use crate::{
    import::names::{client_message, is_structure},
    shapes::{holds_any, living},
};

/// The commit messages, text, values and names that the ops of `spans` leave only in the history, each once.
///
/// Those ops are all that `doc` has beyond `old`. `diffs` lead from `old` to `doc`.
pub(crate) fn history_only(doc: &LoroDoc, old: &LoroDoc, diffs: &DiffBatch, spans: &[IdSpan]) -> Vec<String> {
    let changes: Vec<_> = spans.iter().flat_map(|span| doc.export_json_in_id_span(*span)).collect();
    let new_chars = new_chars(doc, diffs);
    let mut search = Search { doc, old, new_chars, containers: HashMap::new(), found: Vec::new() };
    for change in &changes {
        search.found.extend(client_message(change).map(str::to_owned));
        change.ops.iter().for_each(|op| search.in_op(op, ID::new(change.id.peer, op.counter)));
    }
    let mut listed = HashSet::new();
    search.found.retain(|text| !text.is_empty() && listed.insert(text.clone()));
    search.found
}

/// Whether `bytes` are a cursor or a version and nothing more, as the gateway writes them into a comment.
fn is_position(bytes: &[u8]) -> bool {
    let is_plain = |cursor: &Cursor| cursor.container.as_root().is_none_or(|(name, _)| is_structure(name));
    Cursor::decode(bytes).is_ok_and(|cursor| cursor.encode() == bytes && is_plain(&cursor))
        || Frontiers::decode(bytes).is_ok_and(|version| version.encode().len() == bytes.len())
}

/// The IDs of the characters that `doc` has gained by `diffs`.
fn new_chars(doc: &LoroDoc, diffs: &DiffBatch) -> HashSet<ID> {
    let mut ids = HashSet::new();
    for (id, diff) in diffs.iter() {
        let (Diff::Text(steps), Some(Container::Text(text))) = (diff, living(doc, id)) else { continue };
        let mut at = 0;
        for step in steps {
            match step {
                TextDelta::Retain { retain, .. } => at += retain,
                TextDelta::Insert { insert, .. } => {
                    let end = at + insert.chars().count();
                    ids.extend((at..end).filter_map(|at| text.get_cursor(at, Side::Middle)?.id));
                    at = end;
                }
                TextDelta::Delete { .. } => {}
            }
        }
    }
    ids
}

/// The entries of a map, the marks of a text, or the items of a list under an empty key.
type Entries = HashSet<(String, LoroValue)>;

fn entries(container: Option<&Container>) -> Entries {
    let of_list = |list: LoroValue| {
        list.into_list().unwrap_or_default().iter().map(|item| (String::new(), item.clone())).collect()
    };
    let marks = |step| if let TextDelta::Insert { attributes, .. } = step { attributes } else { None };
    match container {
        Some(Container::Map(map)) => {
            let fields = map.get_value().into_map().unwrap_or_default();
            fields.iter().map(|(key, value)| (key.clone(), value.clone())).collect()
        }
        Some(Container::List(list)) => of_list(list.get_value()),
        Some(Container::MovableList(list)) => of_list(list.get_value()),
        Some(Container::Text(text)) => text.to_delta().into_iter().filter_map(marks).flatten().collect(),
        _ => Entries::new(),
    }
}

/// What one container shows.
struct Visible {
    /// After the edit.
    entries: Entries,
    /// Before it, or after it.
    keys: HashSet<String>,
}

struct Search<'a> {
    doc: &'a LoroDoc,
    old: &'a LoroDoc,
    new_chars: HashSet<ID>,
    containers: HashMap<ContainerID, Visible>,
    found: Vec<String>,
}

impl Search<'_> {
    fn in_op(&mut self, op: &JsonOp, id: ID) {
        use JsonOpContent::{List, Map, MovableList, Text};
        let container = &op.container;
        self.look_into(container);
        match &op.content {
            Text(JsonTextOp::Insert { text, .. }) => {
                let chars = text.chars().zip(0..).filter(|(_, offset)| !self.new_chars.contains(&id.inc(*offset)));
                self.found.push(chars.map(|(letter, _)| letter).collect());
            }
            Text(JsonTextOp::Mark { style_key, style_value, .. }) => self.in_entry(container, style_key, style_value),
            Map(JsonMapOp::Insert { key, value }) => self.in_entry(container, key, value),
            Map(JsonMapOp::Delete { key }) => self.in_entry(container, key, &LoroValue::Null),
            List(JsonListOp::Insert { value, .. }) | MovableList(JsonMovableListOp::Insert { value, .. }) => {
                value.iter().for_each(|item| self.in_entry(container, "", item));
            }
            MovableList(JsonMovableListOp::Set { value, .. }) => self.in_entry(container, "", value),
            _ => {}
        }
    }

    /// A diff of words names no root, so a new root's name is hidden too, unless it is an ordinary one.
    fn look_into(&mut self, id: &ContainerID) {
        if self.containers.contains_key(id) {
            return;
        }
        let [before, after] = [self.old, self.doc].map(|doc| living(doc, id).filter(holds_any));
        if let Some((name, _)) = id.as_root().filter(|_| before.is_none())
            && (after.is_none() || !(id.is_mergeable() || is_structure(name)))
        {
            self.found.push(name.to_string());
        }
        let [before, after] = [before, after].map(|container| entries(container.as_ref()));
        let keys = before.iter().chain(&after).map(|(key, _)| key.clone()).collect();
        self.containers.insert(id.clone(), Visible { entries: after, keys });
    }

    fn in_entry(&mut self, container: &ContainerID, key: &str, value: &LoroValue) {
        let Some(visible) = self.containers.get(container) else { return };
        if !visible.keys.contains(key) {
            self.found.push(key.to_owned());
        }
        if !visible.entries.contains(&(key.to_owned(), value.clone())) {
            self.found.extend(as_text(value));
        }
    }
}

/// A child container is left to its own ops.
fn as_text(value: &LoroValue) -> Option<String> {
    match value {
        LoroValue::Null | LoroValue::Bool(_) | LoroValue::Container(_) => None,
        LoroValue::String(text) => Some(text.to_string()),
        LoroValue::Binary(bytes) => Some(String::from_utf8_lossy(bytes).into_owned()),
        _ => Some(value.to_json()),
    }
}

/// What the ops of `spans` put into the fields of comments that should hold only positions. No diff shows those fields.
pub(crate) fn text_in_positions(comments: &LoroDoc, spans: &[IdSpan]) -> Vec<String> {
    let ops = spans.iter().flat_map(|span| comments.export_json_in_id_span(*span)).flat_map(|change| change.ops);
    let text_of = |op: JsonOp| match op.content {
        JsonOpContent::Map(JsonMapOp::Insert { value, .. }) => {
            as_text(&value).filter(|_| value.as_binary().is_some_and(|bytes| !is_position(bytes)))
        }
        _ => None,
    };
    ops.filter_map(text_of).collect()
}
