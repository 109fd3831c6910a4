//! Keeps nesting from overflowing the stack, which would abort the process and every room in it.
//!
//! Loro recurses to encode, render and drop a value, and sets no limit of its own.

use loro::{
    Container, JsonListOp, JsonMapOp, JsonMovableListOp, JsonOpContent, JsonTextOp, LoroDoc, LoroValue, TreeParentId,
};

use crate::{RoomError, survey::may_be_snapshot};

pub(crate) const MAX_CONTAINER_DEPTH: usize = 200;
const MAX_VALUE_DEPTH: usize = 100;

/// A level of nesting takes at least two bytes to encode, and well under 512 of stack to drop.
const STACK_PER_BYTE: usize = 256;
const BASE_STACK: usize = 512 << 10;
const MAX_STACK: usize = 3 << 30;
/// Snapshots are compressed with LZ4, which can do no better than this.
const MAX_COMPRESSION: usize = 255;

/// Runs `work` with enough stack to decode and drop whatever `batch` holds, since its depth is only
/// known afterwards. A keystroke fits the thread's own stack; a larger one is address space only.
pub(crate) fn with_stack_for<T>(batch: &[Vec<u8>], work: impl FnOnce() -> T) -> T {
    let decoded = |blob: &Vec<u8>| blob.len().saturating_mul(if may_be_snapshot(blob) { MAX_COMPRESSION } else { 1 });
    let largest = batch.iter().map(decoded).max().unwrap_or(0);
    let needed = BASE_STACK + largest.saturating_mul(STACK_PER_BYTE).min(MAX_STACK);
    stacker::maybe_grow(needed, needed, work)
}

pub(crate) fn check_op(op: &JsonOpContent) -> Result<(), RoomError> {
    use JsonOpContent::{Future, List, Map, MovableList, Text};
    let fits = match op {
        List(JsonListOp::Insert { value, .. }) | MovableList(JsonMovableListOp::Insert { value, .. }) => {
            value.iter().all(|value| fits(value, MAX_VALUE_DEPTH))
        }
        MovableList(JsonMovableListOp::Set { value, .. })
        | Map(JsonMapOp::Insert { value, .. })
        | Text(JsonTextOp::Mark { style_value: value, .. }) => fits(value, MAX_VALUE_DEPTH),
        // Its payload is opaque here, so its depth cannot be known.
        Future(future) if matches!(future.value, loro::JsonFutureOp::Unknown(_)) => {
            return Err(RoomError::invalid("it has a kind of op that this server does not know"));
        }
        _ => true,
    };
    fits.then_some(()).ok_or_else(|| RoomError::invalid(format!("a value nests more than {MAX_VALUE_DEPTH} deep")))
}

fn fits(value: &LoroValue, levels: usize) -> bool {
    match value {
        LoroValue::List(items) => levels > 0 && items.iter().all(|item| fits(item, levels - 1)),
        LoroValue::Map(items) => levels > 0 && items.values().all(|item| fits(item, levels - 1)),
        _ => true,
    }
}

/// Containers deepen an op at a time, and by concurrent moves, so they are measured when rendered.
pub(crate) fn check_containers(doc: &LoroDoc) -> Result<(), RoomError> {
    let mut open = vec![(doc.get_value(), 0)];
    while let Some((value, depth)) = open.pop() {
        if depth > MAX_CONTAINER_DEPTH {
            return Err(RoomError::TooDeep);
        }
        match value {
            LoroValue::List(items) => open.extend(items.iter().map(|item| (item.clone(), depth))),
            LoroValue::Map(items) => open.extend(items.values().map(|item| (item.clone(), depth))),
            LoroValue::Container(id) => match doc.get_container(id) {
                Some(Container::Map(map)) => open.push((map.get_value(), depth + 1)),
                Some(Container::List(list)) => open.push((list.get_value(), depth + 1)),
                Some(Container::MovableList(list)) => open.push((list.get_value(), depth + 1)),
                Some(Container::Tree(tree)) => {
                    let mut parents = vec![(TreeParentId::Root, depth + 1)];
                    while let Some((parent, depth)) = parents.pop() {
                        for node in tree.children(parent).unwrap_or_default() {
                            open.push((LoroValue::Container(node.associated_meta_container()), depth));
                            parents.push((TreeParentId::Node(node), depth + 1));
                        }
                    }
                }
                _ => {}
            },
            _ => {}
        }
    }
    Ok(())
}
