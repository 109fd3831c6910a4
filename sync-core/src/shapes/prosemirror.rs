//! The shape that `loro-prosemirror` keeps: a map for each node, with a list of its children.

use loro::{Container, ContainerTrait, LoroList, LoroMap, LoroValue, ValueOrContainer};

use super::{MAX_BLOCK_DEPTH, Shape, spans};
use crate::{
    content::{Attributes, Child, Node},
    error::RoomError,
};

const KIND: &str = "nodeName";
const ATTRIBUTES: &str = "attributes";
const CHILDREN: &str = "children";

/// The root map of a ProseMirror document.
pub(super) struct ProseMirror(pub LoroMap);

impl Shape for ProseMirror {
    fn read(&self) -> Result<Node, RoomError> {
        let doc = read_node(&self.0, 0)?;
        Ok(if doc.kind.is_empty() { Node { kind: "doc".to_owned(), ..doc } } else { doc })
    }
}

/// `None` if the map is no node.
pub(super) fn kind_of(node: &LoroMap) -> Option<String> {
    Some(node.get(KIND)?.as_value()?.as_string()?.to_string())
}

fn attributes_map(node: &LoroMap) -> Option<LoroMap> {
    node.get(ATTRIBUTES)?.into_container().ok()?.into_map().ok()
}

fn children_list(node: &LoroMap) -> Option<LoroList> {
    node.get(CHILDREN)?.into_container().ok()?.into_list().ok()
}

fn items(list: &LoroList) -> Vec<ValueOrContainer> {
    (0..list.len()).filter_map(|at| list.get(at)).collect()
}

fn read_attributes(node: &LoroMap) -> Attributes {
    let all = attributes_map(node).and_then(|map| map.get_deep_value().into_map().ok()).unwrap_or_default();
    let set = all.iter().filter(|(_, value)| !matches!(value, LoroValue::Null));
    set.map(|(key, value)| (key.clone(), spans::json(value))).collect()
}

/// A child that is neither a node nor a text is read as a node with no kind and no ID.
fn read_node(node: &LoroMap, depth: usize) -> Result<Node, RoomError> {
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
