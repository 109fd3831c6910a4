//! Reads and writes the maps, lists and texts of ProseMirror's nodes.

use std::collections::{HashMap, HashSet};

use loro::{Container, ContainerTrait, LoroList, LoroMap, LoroResult, LoroText, LoroValue, ValueOrContainer};

use crate::{
    content::{Attributes, Child, Node},
    error::RoomError,
    shapes::{
        MAX_BLOCK_DEPTH,
        spans::{self, MarkStyle},
    },
};

const KIND: &str = "nodeName";
pub(super) const ATTRIBUTES: &str = "attributes";
pub(super) const CHILDREN: &str = "children";

/// `None` if the map is no node.
pub(in crate::shapes) fn kind_of(node: &LoroMap) -> Option<String> {
    Some(node.get(KIND)?.as_value()?.as_string()?.to_string())
}

pub(super) fn attributes_map(node: &LoroMap) -> Option<LoroMap> {
    node.get(ATTRIBUTES)?.into_container().ok()?.into_map().ok()
}

pub(super) fn children_list(node: &LoroMap) -> Option<LoroList> {
    node.get(CHILDREN)?.into_container().ok()?.into_list().ok()
}

pub(super) fn items(list: &LoroList) -> Vec<ValueOrContainer> {
    (0..list.len()).filter_map(|at| list.get(at)).collect()
}

fn read_attributes(node: &LoroMap) -> Attributes {
    let all = attributes_map(node).and_then(|map| map.get_deep_value().into_map().ok()).unwrap_or_default();
    let set = all.iter().filter(|(_, value)| !matches!(value, LoroValue::Null));
    set.map(|(key, value)| (key.clone(), spans::json(value))).collect()
}

/// A child that is neither a node nor a text is read as a node with no kind and no ID.
pub(super) fn read_node(node: &LoroMap, depth: usize) -> Result<Node, RoomError> {
    if depth > MAX_BLOCK_DEPTH {
        return Err(RoomError::TooDeep);
    }
    let children = children_list(node)
        .iter()
        .flat_map(items)
        .map(|item| match item {
            ValueOrContainer::Container(Container::Map(child)) => read_node(&child, depth + 1).map(Child::Node),
            ValueOrContainer::Container(Container::Text(text)) => Ok(Child::Text(spans::read(&text))),
            _ => Ok(Child::Node(Node::default())),
        })
        .collect::<Result<_, _>>()?;
    Ok(Node {
        id: Some(node.id().to_string()),
        kind: kind_of(node).unwrap_or_default(),
        attributes: read_attributes(node),
        children,
    })
}

/// Every node gets both its containers, or else each editor that opens it would make its own.
pub(super) fn write_node(node: &LoroMap, stored: &Node, wanted: &Node) -> LoroResult<()> {
    if stored == wanted {
        return Ok(());
    } else if stored.kind != wanted.kind {
        node.insert(KIND, wanted.kind.as_str())?;
    }
    let attributes = attributes_map(node).map_or_else(|| node.insert_container(ATTRIBUTES, LoroMap::new()), Ok)?;
    spans::write_attributes(&attributes, &stored.attributes, &wanted.attributes)?;
    let children = children_list(node).map_or_else(|| node.insert_container(CHILDREN, LoroList::new()), Ok)?;
    write_children(&children, &stored.children, &wanted.children)
}

/// The children that stay must be in their stored order, because a LoroList cannot move one.
fn write_children(list: &LoroList, stored: &[Child], wanted: &[Child]) -> LoroResult<()> {
    let wanted_ids: HashSet<_> = wanted.iter().filter_map(Child::id).collect();
    for (at, child) in stored.iter().enumerate().rev() {
        if child.id().is_none_or(|id| !wanted_ids.contains(id)) {
            list.delete(at, 1)?;
        }
    }
    let stored: HashMap<_, _> = stored.iter().filter_map(|child| Some((child.id()?, child))).collect();
    let is_real = |child: &&Child| child.as_node().is_none_or(|node| node.id.is_some() || !node.kind.is_empty());
    for (at, child) in wanted.iter().filter(is_real).enumerate() {
        let old = child.id().and_then(|id| stored.get(id)).copied();
        let container = old.and_then(|_| list.get(at)?.into_container().ok());
        match (child, old, container) {
            (_, Some(old), _) if old == child => {}
            (Child::Node(node), Some(Child::Node(old)), Some(Container::Map(map))) => write_node(&map, old, node)?,
            (Child::Text(new), _, Some(Container::Text(text))) => spans::write(&text, new, MarkStyle::ProseMirror)?,
            (Child::Node(node), ..) => write_node(&list.insert_container(at, LoroMap::new())?, &Node::default(), node)?,
            (Child::Text(new), ..) => {
                spans::write(&list.insert_container(at, LoroText::new())?, new, MarkStyle::ProseMirror)?;
            }
        }
    }
    Ok(())
}
