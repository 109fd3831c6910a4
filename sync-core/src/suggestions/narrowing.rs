//! The values of a changed container, without the containers and blocks in it that stayed as they were.

use std::collections::HashMap;

use loro::{Container, LoroValue};
use serde_json::Value;

use crate::{
    content::{compare::align::part, words},
    import::depth::entries,
    shapes::container_value,
};

/// What a container held, and what it holds instead.
pub(super) struct Replacement {
    /// For part of a list, where that part begins in the list as it was.
    pub at: Option<usize>,
    pub before: Value,
    pub after: Value,
}

pub(super) fn replacements(old: &Container, new: &Container) -> Vec<Replacement> {
    let mut before = container_value(old);
    let mut after = container_value(new);
    match (shallow(old), shallow(new), &mut before, &mut after) {
        (LoroValue::List(had), LoroValue::List(has), Value::Array(before), Value::Array(after))
            if had.iter().chain(has.iter()).any(LoroValue::is_container) =>
        {
            let replacement = |change: words::Change| Replacement {
                at: Some(change.old.start),
                before: part(before, &change.old).into(),
                after: part(after, &change.new).into(),
            };
            return words::between(&had, &has).into_iter().map(replacement).collect();
        }
        (LoroValue::Map(had), LoroValue::Map(has), Value::Object(before), Value::Object(after)) => {
            for (key, _) in had.iter().filter(|(key, value)| value.is_container() && has.get(*key) == Some(value)) {
                before.remove(key);
                after.remove(key);
            }
        }
        (.., Value::Array(old_nodes), Value::Array(new_nodes)) if old.is_tree() => {
            let changed = (changed_nodes(old_nodes, &places(new_nodes)), changed_nodes(new_nodes, &places(old_nodes)));
            (*old_nodes, *new_nodes) = changed;
        }
        _ => {}
    }
    vec![Replacement { at: None, before, after }]
}

/// A map or a list, with the IDs of the containers in it.
fn shallow(container: &Container) -> LoroValue {
    match container {
        Container::Map(map) => LoroValue::Map(entries(map).into()),
        Container::List(list) => list.get_value(),
        Container::MovableList(list) => list.get_value(),
        _ => LoroValue::Null,
    }
}

/// A tree node's parent, and its position there. Its siblings' coming and going changes neither.
type Place<'a> = [Option<&'a Value>; 2];

fn place(node: &Value) -> Place<'_> {
    [node.get("parent"), node.get("fractional_index")]
}

fn id(node: &Value) -> &str {
    node.get("id").and_then(Value::as_str).unwrap_or_default()
}

fn children(node: &Value) -> &[Value] {
    node.get("children").and_then(Value::as_array).map_or(&[], Vec::as_slice)
}

fn places(roots: &[Value]) -> HashMap<&str, Place<'_>> {
    let mut open: Vec<_> = roots.iter().collect();
    let mut places = HashMap::new();
    while let Some(node) = open.pop() {
        places.insert(id(node), place(node));
        open.extend(children(node));
    }
    places
}

/// The nodes that the other tree lacks or has elsewhere, each with all that is below it.
fn changed_nodes(nodes: &[Value], other: &HashMap<&str, Place<'_>>) -> Vec<Value> {
    let changed = |node: &Value| match other.get(id(node)) == Some(&place(node)) {
        true => changed_nodes(children(node), other),
        false => vec![node.clone()],
    };
    nodes.iter().flat_map(changed).collect()
}
