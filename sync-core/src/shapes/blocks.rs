//! Blocks: the nodes of a document's root trees, each with all that is below it.

use loro::{
    Container, ContainerID, ContainerType, LoroDoc, LoroMap, LoroResult, LoroTree, LoroValue, ToJson, TreeID,
    TreeParentId, ValueOrContainer,
};
use serde_json::{Value, json};

use super::living;
use crate::error::RoomError;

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

    pub(crate) fn fields(&self) -> Result<LoroMap, RoomError> {
        self.tree.get_meta(self.node).map_err(RoomError::misfit)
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

pub(crate) fn is_root_name(name: &str) -> bool {
    !name.is_empty() && !name.contains(['/', '\0']) && !name.starts_with("🤝:") && !name.starts_with("cid:")
}

fn holds_any(root: &Container) -> bool {
    match root {
        Container::Text(text) => !text.is_empty(),
        Container::Map(map) => !map.is_empty(),
        Container::List(list) => !list.is_empty(),
        Container::MovableList(list) => !list.is_empty(),
        Container::Tree(tree) => !tree.roots().is_empty(),
        Container::Counter(counter) => counter.get_value() != 0.0,
        _ => false,
    }
}

/// The document's roots that hold anything.
fn roots(doc: &LoroDoc) -> Vec<(String, Container)> {
    let shown = shown_roots(doc);
    let ids = shown.iter().filter_map(|id| doc.get_container(id.clone()).zip(id.as_root()));
    let mut all: Vec<_> = ids.map(|(root, (name, _))| (name.to_string(), root)).collect();
    let hidden = all.iter().flat_map(|(name, shown)| {
        let others = roots_named(doc, name).into_iter().filter(|root| root.get_type() != shown.get_type());
        others.map(|root| (name.clone(), root))
    });
    all.extend(hidden.collect::<Vec<_>>());
    all.into_iter().filter(|(_, root)| holds_any(root)).collect()
}

/// Roots of several types can have one name, and then the document's JSON shows only one of them.
/// Asking for one creates it, so `doc` should be a copy.
fn roots_named(doc: &LoroDoc, name: &str) -> Vec<Container> {
    let ids = ContainerType::ALL_TYPES
        .into_iter()
        .filter(|_| is_root_name(name))
        .map(|kind| ContainerID::new_root(name, kind));
    ids.filter_map(|id| doc.get_container(id)).collect()
}

/// Whether the root `id` would hide another of its name, or be hidden by it.
pub(crate) fn has_namesake(doc: &LoroDoc, id: &ContainerID) -> bool {
    let ContainerID::Root { name, container_type } = id else { return false };
    roots_named(doc, name).iter().any(|root| root.get_type() != *container_type && holds_any(root))
}

/// The roots that the document's JSON shows.
pub(crate) fn shown_roots(doc: &LoroDoc) -> Vec<ContainerID> {
    doc.get_value().into_map().unwrap_or_default().values().filter_map(LoroValue::as_container).cloned().collect()
}

/// Refuses if one of `before` holds anything, and a root of another type has taken its name.
pub(crate) fn check_still_shown(doc: &LoroDoc, before: &[ContainerID]) -> Result<(), RoomError> {
    let now = shown_roots(doc);
    let is_hidden =
        |id: &&ContainerID| !now.contains(id) && doc.get_container((*id).clone()).is_some_and(|root| holds_any(&root));
    before
        .iter()
        .find(is_hidden)
        .map_or(Ok(()), |id| Err(RoomError::invalid(format!("it would hide {id} behind a root of the same name"))))
}

pub fn is_empty(doc: &LoroDoc) -> bool {
    roots(doc).is_empty()
}

/// Appends each root of `from` to its namesake in `to`. Nothing of either is overwritten.
pub fn drain(from: &LoroDoc, to: &LoroDoc) -> Result<(), RoomError> {
    to.config_default_text_style(Some(loro::StyleConfig { expand: loro::ExpandType::After }));
    for (name, root) in roots(from) {
        let id = ContainerID::new_root(&name, root.get_type());
        let clash =
            || RoomError::misfit(format!("the two tiers hold different things under {name:?}; settle that first"));
        let target = to.get_container(id.clone()).filter(|_| !has_namesake(to, &id)).ok_or_else(clash)?;
        if let (Value::Object(own), Value::Object(other)) = (container_value(&root), container_value(&target))
            && own.iter().any(|(key, value)| other.get(key).is_some_and(|held| held != value))
        {
            return Err(clash());
        }
        copy(&root, &target).map_err(RoomError::misfit)?;
    }
    Ok(())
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
    from.keys().filter(|key| to.get(key).is_none()).filter_map(|key| Some((from.get(&key)?, key))).try_for_each(
        |(item, key)| match item {
            ValueOrContainer::Value(value) => to.insert(&key, value),
            ValueOrContainer::Container(inner) => {
                copy(&inner, &to.insert_container(&key, Container::new(inner.get_type()))?)
            }
        },
    )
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
        (Container::Text(from), Container::Text(to)) => {
            let past_the_end = loro::TextDelta::Retain { retain: to.len_unicode(), attributes: None };
            to.apply_delta(&[vec![past_the_end], from.to_delta()].concat())
        }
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
    match container {
        Container::Tree(tree) => tree.get_value_with_meta().to_json_value(),
        _ => ValueOrContainer::Container(container.clone()).get_deep_value().to_json_value(),
    }
}
