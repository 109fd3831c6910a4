//! What the ops of an edit do: their kinds, as the audit log names them, and how much text they change.

use loro::{JsonFutureOp, JsonListOp, JsonMapOp, JsonMovableListOp, JsonOpContent, JsonTextOp, JsonTreeOp};

/// A set of op kinds: bit `n` stands for `NAMES[n]`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct OpKinds(u16);

const NAMES: [&str; 14] = [
    "counter:add",
    "list:delete",
    "list:insert",
    "list:move",
    "list:set",
    "map:delete",
    "map:set",
    "text:delete",
    "text:insert",
    "text:mark",
    "tree:create",
    "tree:delete",
    "tree:move",
    "unknown",
];

impl OpKinds {
    /// Every kind that there is.
    pub const ALL: Self = Self((1 << NAMES.len()) - 1);

    pub(crate) fn named(name: &str) -> Self {
        Self(NAMES.iter().position(|known| *known == name).map_or(0, |bit| 1 << bit))
    }

    pub(crate) fn add(&mut self, op: &JsonOpContent) {
        self.0 |= Self::named(name(op)).0;
    }

    /// In alphabetical order.
    pub fn names(self) -> impl Iterator<Item = &'static str> {
        NAMES.into_iter().enumerate().filter(move |(bit, _)| self.0 & (1 << bit) != 0).map(|(_, name)| name)
    }
}

/// How many characters of text an edit inserts and deletes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct TextSize {
    pub inserted: u32,
    pub deleted: u32,
}

impl TextSize {
    pub(crate) fn add(&mut self, op: &JsonOpContent) {
        let total = match op {
            JsonOpContent::Text(JsonTextOp::Insert { .. }) => &mut self.inserted,
            JsonOpContent::Text(JsonTextOp::Delete { .. }) => &mut self.deleted,
            _ => return,
        };
        *total = total.saturating_add(u32::try_from(op.op_len()).unwrap_or(u32::MAX));
    }
}

fn name(op: &JsonOpContent) -> &'static str {
    use JsonOpContent::{Future, List, Map, MovableList, Text, Tree};
    match op {
        List(JsonListOp::Insert { .. }) | MovableList(JsonMovableListOp::Insert { .. }) => "list:insert",
        List(JsonListOp::Delete { .. }) | MovableList(JsonMovableListOp::Delete { .. }) => "list:delete",
        MovableList(JsonMovableListOp::Move { .. }) => "list:move",
        MovableList(JsonMovableListOp::Set { .. }) => "list:set",
        Map(JsonMapOp::Insert { .. }) => "map:set",
        Map(JsonMapOp::Delete { .. }) => "map:delete",
        Text(JsonTextOp::Insert { .. }) => "text:insert",
        Text(JsonTextOp::Delete { .. }) => "text:delete",
        Text(JsonTextOp::Mark { .. } | JsonTextOp::MarkEnd) => "text:mark",
        Tree(JsonTreeOp::Create { .. }) => "tree:create",
        Tree(JsonTreeOp::Move { .. }) => "tree:move",
        Tree(JsonTreeOp::Delete { .. }) => "tree:delete",
        Future(future) => match future.value {
            JsonFutureOp::Counter(_) => "counter:add",
            JsonFutureOp::Unknown(_) => "unknown",
        },
    }
}
