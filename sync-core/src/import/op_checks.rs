//! What Loro takes from a crafted update and should not. Such an op would make a later snapshot fail,
//! send a walk up a tree round in circles, or show each client another document. Loro's JavaScript package refuses
//! some that the crate takes, and then no browser could open the document.

use std::{collections::HashSet, iter::successors};

use loro::{
    ContainerType, ID, IdSpan, JsonChange, JsonListOp, JsonMapOp, JsonMovableListOp, JsonOp, JsonOpContent, JsonTextOp,
    JsonTreeOp, LoroDoc, LoroTree, LoroValue, TreeID, TreeParentId,
};

use super::depth::MAX_VALUE_DEPTH;
use crate::error::RoomError;

/// Each costs a copy of the document. Further ones are let through, since they may be honest.
const MAX_EXAMINED_MOVES: usize = 8;
const CYCLE: &str = "it moves a node of a tree under itself";

/// Every piece of a long change repeats its message and its names, so these must leave room in one.
pub(crate) const MAX_NAME_BYTES: usize = 8 << 10;

/// For one batch.
#[derive(Default)]
pub(crate) struct OpChecker {
    /// Nodes that are known to be in no cycle.
    rooted: HashSet<TreeID>,
    examined_moves: usize,
}

pub(super) fn check_message(message: Option<&str>) -> Result<(), RoomError> {
    require(message.is_none_or(|text| text.len() <= MAX_NAME_BYTES), "a commit message is longer than 8 KiB")
}

fn require(holds: bool, fault: &str) -> Result<(), RoomError> {
    holds.then_some(()).ok_or_else(|| RoomError::invalid(fault))
}

fn check_content(op: &JsonOpContent) -> Result<(), RoomError> {
    use JsonOpContent::{Future, List, Map, MovableList, Text};
    match op {
        List(JsonListOp::Insert { value, .. }) | MovableList(JsonMovableListOp::Insert { value, .. }) => {
            value.iter().try_for_each(check_slot)
        }
        MovableList(JsonMovableListOp::Set { value, .. }) | Map(JsonMapOp::Insert { value, .. }) => check_slot(value),
        Text(JsonTextOp::Mark { start, end, style_value, .. }) => {
            require(start <= end, "a mark ends before it starts")?;
            check_plain(style_value, MAX_VALUE_DEPTH)
        }
        // Its payload is opaque here, so its depth cannot be known.
        Future(future) => require(
            !matches!(future.value, loro::JsonFutureOp::Unknown(_)),
            "it has a kind of op that this server does not know",
        ),
        _ => Ok(()),
    }
}

/// What a map or a list holds.
fn check_slot(value: &LoroValue) -> Result<(), RoomError> {
    match value {
        LoroValue::Container(id) => require(
            !matches!(id.container_type(), ContainerType::Unknown(_)),
            "it has a kind of container that this server does not know",
        ),
        _ => check_plain(value, MAX_VALUE_DEPTH),
    }
}

fn check_plain(value: &LoroValue, levels: usize) -> Result<(), RoomError> {
    match value {
        LoroValue::List(_) | LoroValue::Map(_) if levels == 0 => {
            Err(RoomError::invalid(format!("a value nests more than {MAX_VALUE_DEPTH} deep")))
        }
        LoroValue::List(items) => items.iter().try_for_each(|item| check_plain(item, levels - 1)),
        LoroValue::Map(items) => items.values().try_for_each(|item| check_plain(item, levels - 1)),
        LoroValue::Container(_) => Err(RoomError::invalid("a plain value has a container in it")),
        _ => Ok(()),
    }
}

impl OpChecker {
    /// The changes in `spans`, which `history` and `state` have just imported.
    pub fn changes(
        &mut self,
        history: &LoroDoc,
        state: &LoroDoc,
        spans: &[IdSpan],
    ) -> Result<Vec<JsonChange>, RoomError> {
        let mut changes = Vec::new();
        self.rooted.clear();
        for span in spans {
            let mut next = i64::from(span.counter.start);
            for change in history.export_json_in_id_span(*span) {
                check_message(change.msg.as_deref())?;
                require(follows_own_ops(state, &change), "a change does not follow its own peer's last op")?;
                for op in &change.ops {
                    let length = i64::try_from(op.content.op_len()).unwrap_or(0);
                    require(i64::from(op.counter) == next && length > 0, "an op's length is not what it announces")?;
                    next = next.saturating_add(length);
                    check_content(&op.content)?;
                    match &op.content {
                        JsonOpContent::Tree(content) => self.check_nodes(history, state, &change, op, content)?,
                        JsonOpContent::Text(JsonTextOp::MarkEnd) => {
                            require(follows_a_mark(history, &change, op), "a mark ends without having started")?;
                        }
                        _ => {}
                    }
                }
                changes.push(change);
            }
            require(next == i64::from(span.counter.end), "an op's length is not what it announces")?;
        }
        Ok(changes)
    }

    fn check_nodes(
        &mut self,
        history: &LoroDoc,
        state: &LoroDoc,
        change: &JsonChange,
        op: &JsonOp,
        content: &JsonTreeOp,
    ) -> Result<(), RoomError> {
        let lamport = change.lamport.saturating_add(op.counter.abs_diff(change.id.counter));
        let exists = |node: &TreeID| {
            change_of(history, node.id()).is_some_and(|created| {
                let creates = |own: &JsonOp| matches!(own.content, JsonOpContent::Tree(JsonTreeOp::Create { .. }));
                created.lamport < lamport && created.ops.iter().any(|own| own.container == op.container && creates(own))
            }) && (node.peer == change.id.peer || builds_on(state, change, node.id()))
        };
        let is_sound = match content {
            JsonTreeOp::Create { target, parent, .. } => {
                target.id() == ID::new(change.id.peer, op.counter) && parent.iter().all(exists)
            }
            JsonTreeOp::Move { target, parent, .. } => exists(target) && parent.iter().all(exists),
            JsonTreeOp::Delete { target } => exists(target),
        };
        require(is_sound, "an op on a tree names a node that the tree does not have")?;

        // Depending on what else comes in the same import, Loro carries out a move into a cycle or skips it.
        let JsonTreeOp::Move { target, parent: Some(parent), .. } = content else { return Ok(()) };
        let tree = state.get_tree(&op.container);
        let mut path = HashSet::new();
        for node in ancestry(&tree, *target).take_while(|node| !self.rooted.contains(node)) {
            require(path.insert(node), CYCLE)?;
        }
        self.rooted.extend(path);

        let last_move = tree.get_last_move_id(target).and_then(|id| change_of(history, id));
        if last_move.is_some_and(|last| last.lamport < lamport) && self.examined_moves < MAX_EXAMINED_MOVES {
            self.examined_moves += 1;
            // An honest move is skipped too, if a concurrent one closes the cycle. Its author saw none.
            let is_first = op.counter == change.id.counter;
            let seen = if is_first { change.deps.clone() } else { vec![ID::new(change.id.peer, op.counter - 1)] };
            let tree = history.fork_at(&seen.into()).map_err(RoomError::invalid)?.get_tree(&op.container);
            let mut path = HashSet::from([*target]);
            require(ancestry(&tree, *parent).all(|node| path.insert(node)), CYCLE)?;
        }
        Ok(())
    }
}

/// Whether the author of `change` had `op`. `state` must have imported both, if only as part of its base.
fn builds_on(state: &LoroDoc, change: &JsonChange, op: ID) -> bool {
    state.with_oplog(|oplog| {
        let has_op = |dependency: &ID| {
            oplog.dag().get_vv(*dependency).is_some_and(|seen| seen.get(&op.peer).is_some_and(|end| op.counter < *end))
        };
        // A working copy lacks only peers whose ops are all in its base.
        !oplog.dag().vv().contains_key(&op.peer) || change.deps.iter().any(has_op)
    })
}

fn follows_own_ops(state: &LoroDoc, change: &JsonChange) -> bool {
    let previous = change.id.inc(-1);
    let names_an_older_op = change.deps.iter().any(|op| op.peer == previous.peer && *op != previous);
    !names_an_older_op
        && (change.id.counter == 0 || change.deps.contains(&previous) || builds_on(state, change, previous))
}

/// Whether the op before `op` starts a mark in the same text.
fn follows_a_mark(history: &LoroDoc, change: &JsonChange, op: &JsonOp) -> bool {
    let is_its_start = |start: &JsonOp| {
        start.container == op.container && matches!(start.content, JsonOpContent::Text(JsonTextOp::Mark { .. }))
    };
    let previous = ID::new(change.id.peer, op.counter - 1);
    change_of(history, previous).is_some_and(|previous| previous.ops.iter().any(is_its_start))
}

/// `node` and its ancestors. It has no end if they form a cycle.
fn ancestry(tree: &LoroTree, node: TreeID) -> impl Iterator<Item = TreeID> {
    successors(Some(node), |node| match tree.parent(*node) {
        Some(TreeParentId::Node(parent)) => Some(parent),
        _ => None,
    })
}

/// The one op with that ID, as a change of its own.
fn change_of(doc: &LoroDoc, id: ID) -> Option<JsonChange> {
    doc.export_json_in_id_span(IdSpan::new(id.peer, id.counter, id.counter.checked_add(1).filter(|end| *end > 0)?))
        .pop()
}
