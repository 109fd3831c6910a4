//! The values that ops set. Unlike a character, a copied value has no ID, so it is known by what it holds.

use std::slice;

use loro::{JsonListOp, JsonMapOp, JsonMovableListOp, JsonOpContent, JsonTextOp, LoroValue};

/// The value of a mark or of a map's key, or the elements of a list.
pub(super) fn set_by(op: &JsonOpContent) -> &[LoroValue] {
    match op {
        JsonOpContent::Text(JsonTextOp::Mark { style_value: value, .. })
        | JsonOpContent::Map(JsonMapOp::Insert { value, .. })
        | JsonOpContent::MovableList(JsonMovableListOp::Set { value, .. }) => slice::from_ref(value),
        JsonOpContent::List(JsonListOp::Insert { value, .. })
        | JsonOpContent::MovableList(JsonMovableListOp::Insert { value, .. }) => value,
        _ => &[],
    }
}

pub(super) fn set_by_mut(op: &mut JsonOpContent) -> &mut [LoroValue] {
    match op {
        JsonOpContent::Text(JsonTextOp::Mark { style_value: value, .. })
        | JsonOpContent::Map(JsonMapOp::Insert { value, .. })
        | JsonOpContent::MovableList(JsonMovableListOp::Set { value, .. }) => slice::from_mut(value),
        JsonOpContent::List(JsonListOp::Insert { value, .. })
        | JsonOpContent::MovableList(JsonMovableListOp::Insert { value, .. }) => value,
        _ => &mut [],
    }
}

/// The strings, numbers and bytes in a value, at any depth.
pub(super) fn scalars(value: &LoroValue) -> Vec<&LoroValue> {
    let mut open = vec![value];
    let mut found = Vec::new();
    while let Some(value) = open.pop() {
        match value {
            LoroValue::List(items) => open.extend(items.iter()),
            LoroValue::Map(entries) => open.extend(entries.values()),
            LoroValue::Null | LoroValue::Bool(_) | LoroValue::Container(_) => {}
            _ => found.push(value),
        }
    }
    found
}
