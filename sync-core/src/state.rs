//! A LoroDoc as a whole: its JSON, its snapshot, and a hash of what it shows.

use loro::{
    Container, ContainerTrait, ExportMode, LoroDoc, LoroTree, LoroValue, ToJson, TreeID, TreeParentId, ValueOrContainer,
};
use sha2::{Digest, Sha256};

use crate::{error::RoomError, import::depth::entries, shapes::roots};

/// Every root container's value, by its name. Keys are sorted, since Loro's order depends on how the copy was loaded.
pub fn json(doc: &LoroDoc) -> serde_json::Value {
    let mut json = doc.get_deep_value().to_json_value();
    json.sort_all_objects();
    json
}

/// The state with all of its history.
pub fn snapshot(doc: &LoroDoc) -> Result<Vec<u8>, RoomError> {
    doc.export(ExportMode::Snapshot).map_err(RoomError::broken)
}

/// Equal for two documents that show the same, marks included, whatever their histories. `doc` should be a copy,
/// because looking for roots leaves empty ones in it.
///
/// A version vector would not do: an erasure changes the content and keeps every op's ID.
pub fn hash(doc: &LoroDoc) -> [u8; 32] {
    let mut walk = Walk { doc, hasher: Sha256::new(), open: Vec::new() };
    let mut roots: Vec<_> = roots(doc).into_iter().map(|(_, root)| root.id()).collect();
    roots.sort_by_cached_key(ToString::to_string);
    walk.add_length(b'r', roots.len());
    for root in roots {
        walk.add(b'k', root.to_string().as_bytes());
        walk.open.push(Item::Value(LoroValue::Container(root)));
    }
    // It does not recurse, because containers can nest without limit.
    while let Some(item) = walk.open.pop() {
        match item {
            Item::Value(value) => walk.value(value),
            Item::TreeNode(tree, node) => walk.tree_node(&tree, node),
        }
    }
    walk.hasher.finalize().into()
}

enum Item {
    Value(LoroValue),
    TreeNode(LoroTree, TreeID),
}

/// Each item is hashed with its kind and its length, so that no two documents give the same bytes.
struct Walk<'a> {
    doc: &'a LoroDoc,
    hasher: Sha256,
    open: Vec<Item>,
}

impl Walk<'_> {
    fn add(&mut self, kind: u8, bytes: &[u8]) {
        self.add_length(kind, bytes.len());
        self.hasher.update(bytes);
    }

    fn add_length(&mut self, kind: u8, length: usize) {
        self.hasher.update([kind]);
        self.hasher.update((length as u64).to_le_bytes());
    }

    fn value(&mut self, value: LoroValue) {
        match value {
            LoroValue::Null => self.add(b'0', &[]),
            LoroValue::Bool(value) => self.add(b'b', &[value.into()]),
            LoroValue::Double(value) => self.add(b'd', &value.to_le_bytes()),
            LoroValue::I64(value) => self.add(b'i', &value.to_le_bytes()),
            LoroValue::Binary(bytes) => self.add(b'x', &bytes),
            LoroValue::String(text) => self.add(b's', text.as_bytes()),
            LoroValue::List(items) => {
                self.add_length(b'l', items.len());
                self.open.extend(items.iter().cloned().map(Item::Value));
            }
            LoroValue::Map(map) => {
                self.open_entries(map.iter().map(|(key, value)| (key.clone(), value.clone())).collect())
            }
            LoroValue::Container(id) => {
                self.add(b'c', &[id.container_type().to_u8()]);
                if let Some(container) = self.doc.get_container(id) {
                    self.container(container);
                }
            }
        }
    }

    fn open_entries(&mut self, mut entries: Vec<(String, LoroValue)>) {
        entries.sort_by(|(one, _), (other, _)| one.cmp(other));
        self.add_length(b'm', entries.len());
        for (key, value) in entries {
            self.add(b'k', key.as_bytes());
            self.open.push(Item::Value(value));
        }
    }

    fn container(&mut self, container: Container) {
        let value = match container {
            Container::Text(text) => text.get_richtext_value(),
            Container::Map(map) => return self.open_entries(entries(&map)),
            Container::List(list) => list.get_value(),
            Container::MovableList(list) => list.get_value(),
            Container::Tree(tree) => return self.open_children(&tree, TreeParentId::Root),
            other => ValueOrContainer::Container(other).get_deep_value(),
        };
        self.open.push(Item::Value(value));
    }

    fn tree_node(&mut self, tree: &LoroTree, node: TreeID) {
        self.add(b'n', node.to_string().as_bytes());
        self.add(b'f', tree.fractional_index(node).unwrap_or_default().as_bytes());
        self.open.push(Item::Value(LoroValue::Container(node.associated_meta_container())));
        self.open_children(tree, TreeParentId::Node(node));
    }

    fn open_children(&mut self, tree: &LoroTree, parent: TreeParentId) {
        let children = tree.children(parent).unwrap_or_default();
        self.add_length(b't', children.len());
        self.open.extend(children.into_iter().map(|child| Item::TreeNode(tree.clone(), child)));
    }
}
