//! Keeps nesting from overflowing the stack, which would abort the process and every room in it.
//!
//! Loro recurses to encode, render and drop a value, and sets no limit of its own.

use loro::{Container, ContainerTrait, LoroDoc, LoroMap, LoroValue, TreeParentId};

use crate::{error::RoomError, limits::MAX_CONTAINER_DEPTH};

pub(crate) const MAX_VALUE_DEPTH: usize = 100;

/// A map's values, with a child container as its ID. `LoroMap::get_value` gives a mergeable child as some bytes.
pub(crate) fn entries(map: &LoroMap) -> Vec<(String, LoroValue)> {
    let entry = |(key, value): (&String, &LoroValue)| {
        let child = value.is_binary().then(|| map.get(key)?.into_container().ok()).flatten();
        (key.clone(), child.map_or_else(|| value.clone(), |child| LoroValue::Container(child.id())))
    };
    map.get_value().into_map().unwrap_or_default().iter().map(entry).collect()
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
                Some(Container::Map(map)) => open.extend(entries(&map).into_iter().map(|(_, item)| (item, depth + 1))),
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
