//! Whether a comparison of two documents tells all that happened to a container.

use std::collections::HashSet;

use loro::{ContainerID, ContainerType, Index, LoroDoc, ValueOrContainer, event::Diff, event::ListDiffItem};

use crate::content::{Child, Node};

/// The keys of a node in the ProseMirror shape.
const NODE_KEYS: [&str; 3] = ["nodeName", "attributes", "children"];

/// The IDs of the nodes and the texts that two compared documents were read from.
pub(super) struct Coverage<'a>(HashSet<&'a str>);

impl<'a> Coverage<'a> {
    pub fn of(documents: [&'a Node; 2]) -> Self {
        let children = documents.into_iter().flat_map(Node::descendants).flat_map(|node| &node.children);
        Self(children.filter_map(Child::id).collect())
    }

    fn has(&self, id: &ContainerID) -> bool {
        self.0.contains(id.to_string().as_str())
    }

    /// `doc` is the newer document. What is gone from it shows in its parent's change.
    pub fn includes(&self, doc: &LoroDoc, id: &ContainerID, diff: &Diff<'_>) -> bool {
        let path = doc.get_path_to_container(id).unwrap_or_default();
        let Some((root, _)) = path.first() else { return true };
        let is_node = |map: &ContainerID| {
            self.has(map) || (map == root && map.container_type() == ContainerType::Map && is_document(doc, map))
        };
        let is_under = |key: &str, steps: &[(ContainerID, Index)], is_parent: &dyn Fn(&ContainerID) -> bool| matches!(steps, [.., (parent, _), (_, Index::Key(own))] if own.as_str() == key && is_parent(parent));
        match diff {
            Diff::Text(steps) => steps.is_empty() || id == root || self.has(id),
            Diff::Map(change) if change.updated.is_empty() => true,
            // Each field of a block is its kind, its text or an attribute.
            _ if root.container_type() == ContainerType::Tree => true,
            Diff::Map(change) if is_node(id) => change.updated.keys().all(|key| NODE_KEYS.contains(&key.as_ref())),
            Diff::List(steps) if is_under("children", &path, &is_node) => !steps.iter().any(inserts_a_value),
            _ => path.windows(2).any(|steps| is_under("attributes", steps, &|node| self.has(node))),
        }
    }
}

fn is_document(doc: &LoroDoc, root: &ContainerID) -> bool {
    doc.get_map(root.clone()).get("nodeName").is_some_and(|kind| kind.get_deep_value() == "doc".into())
}

fn inserts_a_value(step: &ListDiffItem) -> bool {
    matches!(step, ListDiffItem::Insert { insert, .. } if insert.iter().any(ValueOrContainer::is_value))
}
