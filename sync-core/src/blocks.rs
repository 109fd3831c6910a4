//! Blocks: the nodes of a document's root trees, each with all that is below it.

use loro::{
    Container, ContainerID, ContainerType, LoroDoc, LoroMap, LoroResult, LoroTree, LoroValue, ToJson, TreeID,
    TreeParentId, ValueOrContainer,
};
use serde_json::{Value, json};

use crate::{RoomError, anchor::living};

/// A block, with the name of the tree that it is in.
pub struct Block {
    name: String,
    tree: LoroTree,
    node: TreeID,
}

impl Block {
    /// `id` is a node's ID as the document's JSON has it, such as `3@7`.
    pub fn find(doc: &LoroDoc, id: &str) -> Result<Self, RoomError> {
        let roots = doc.get_value().into_map().unwrap_or_default();
        let found = TreeID::try_from(id).ok().and_then(|node| {
            roots.values().find_map(|root| match root {
                LoroValue::Container(id @ ContainerID::Root { name, container_type: ContainerType::Tree }) => {
                    let tree = doc.get_tree(id.clone());
                    (tree.is_node_deleted(&node) == Ok(false)).then(|| Self { name: name.to_string(), tree, node })
                }
                _ => None,
            })
        });
        found.ok_or_else(|| RoomError::misfit("this tier has no such block"))
    }

    pub fn delete(&self) -> Result<(), RoomError> {
        self.tree.delete(self.node).map_err(RoomError::misfit)
    }

    /// Appends a copy to the tree of the same name in `doc`, and returns its ID. No history goes with it.
    pub fn copy_to(&self, doc: &LoroDoc) -> Result<String, RoomError> {
        doc.config_default_text_style(Some(loro::StyleConfig { expand: loro::ExpandType::After }));
        let copy = copy_node(&self.tree, self.node, &doc.get_tree(self.name.as_str()), TreeParentId::Root);
        copy.map(|node| node.to_string()).map_err(RoomError::misfit)
    }
}

fn copy_node(from: &LoroTree, node: TreeID, to: &LoroTree, parent: TreeParentId) -> LoroResult<TreeID> {
    let copy = to.create(parent)?;
    copy_map(&from.get_meta(node)?, &to.get_meta(copy)?)?;
    for child in from.children(node).unwrap_or_default() {
        copy_node(from, child, to, copy.into())?;
    }
    Ok(copy)
}

fn copy_map(from: &LoroMap, to: &LoroMap) -> LoroResult<()> {
    from.keys().filter_map(|key| Some((from.get(&key)?, key))).try_for_each(|(item, key)| match item {
        ValueOrContainer::Value(value) => to.insert(&key, value),
        ValueOrContainer::Container(inner) => {
            copy(&inner, &to.insert_container(&key, Container::new(inner.get_type()))?)
        }
    })
}

fn copy(from: &Container, to: &Container) -> LoroResult<()> {
    macro_rules! items {
        ($from:ident, $to:ident) => {
            (0..$from.len()).filter_map(|at| $from.get(at)).try_for_each(|item| match item {
                ValueOrContainer::Value(value) => $to.push(value),
                ValueOrContainer::Container(inner) => {
                    copy(&inner, &$to.push_container(Container::new(inner.get_type()))?)
                }
            })
        };
    }
    match (from, to) {
        (Container::Map(from), Container::Map(to)) => copy_map(from, to),
        (Container::List(from), Container::List(to)) => items!(from, to),
        (Container::MovableList(from), Container::MovableList(to)) => items!(from, to),
        (Container::Text(from), Container::Text(to)) => to.apply_delta(&from.to_delta()),
        (Container::Counter(from), Container::Counter(to)) => to.increment(from.get_value()),
        (Container::Tree(from), Container::Tree(to)) => {
            from.roots().into_iter().try_for_each(|root| copy_node(from, root, to, TreeParentId::Root).map(drop))
        }
        _ => Err(loro::LoroError::NotImplemented("copying a container of an unknown kind")),
    }
}

/// The value of a block or of any container, by its ID. `None` if it is not part of the document.
pub fn value(doc: &LoroDoc, id: &str) -> Option<Value> {
    match Block::find(doc, id) {
        Ok(Block { tree, node, .. }) => node_value(&tree, node),
        Err(_) => living(doc, &id.try_into().ok()?).map(|container| container_value(&container)),
    }
}

fn node_value(tree: &LoroTree, node: TreeID) -> Option<Value> {
    let children: Vec<_> =
        tree.children(node).into_iter().flatten().filter_map(|child| node_value(tree, child)).collect();
    Some(
        json!({ "id": node.to_string(), "meta": tree.get_meta(node).ok()?.get_deep_value().to_json_value(), "children": children }),
    )
}

pub(crate) fn container_value(container: &Container) -> Value {
    ValueOrContainer::Container(container.clone()).get_deep_value().to_json_value()
}
