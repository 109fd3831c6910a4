//! The shape of a root LoroTree whose nodes are blocks.

mod write;

use loro::{
    Container, ContainerTrait, ContainerType, LoroDoc, LoroTree, LoroValue, ToJson, TreeID, TreeParentId,
    ValueOrContainer,
};
use serde_json::{Value, json};

use super::{
    MAX_BLOCK_DEPTH, Shape,
    copy::copy_node,
    roots::shown_roots,
    schema::{Offender, Schema},
    shape::{BlockParts, no_such_block},
    spans,
};
use crate::{
    content::{Child, Marks, Node, Text, plain},
    error::RoomError,
};

/// The attribute that holds a block's text, unless the document does otherwise.
const TEXT_KEY: &str = "text";

/// A root tree. A block's kind is one of its attributes, and its text is another.
pub(super) struct BlockTree<'a> {
    pub name: String,
    pub tree: LoroTree,
    pub schema: &'a Schema,
}

impl BlockTree<'_> {
    /// A block that is no textblock, or has several texts, has each as a paragraph with the ID `BLOCK/KEY`.
    fn read_block(&self, id: TreeID, depth: usize) -> Result<Node, RoomError> {
        if depth > MAX_BLOCK_DEPTH {
            return Err(RoomError::TooDeep);
        }
        let fields = self.tree.get_meta(id).map_err(RoomError::broken)?;
        let mut block = Node { id: Some(id.to_string()), ..Node::default() };
        let mut texts = Vec::new();
        for key in fields.keys().map(|key| key.to_string()) {
            match fields.get(&key) {
                Some(ValueOrContainer::Container(Container::Text(text))) => texts.push((key, spans::read(&text))),
                Some(ValueOrContainer::Value(LoroValue::String(kind))) if key == self.schema.kind_key => {
                    block.kind = kind.to_string();
                }
                Some(ValueOrContainer::Value(LoroValue::String(string))) if key == TEXT_KEY => {
                    let mut text = Text::default();
                    text.push(&string, &Marks::new());
                    texts.push((key, text));
                }
                Some(ValueOrContainer::Value(LoroValue::Null)) | None => {}
                Some(other) => drop(block.attributes.insert(key, spans::json(&other.get_deep_value()))),
            }
        }
        texts.sort_by(|a, b| a.0.cmp(&b.0));
        let below = self.tree.children(id).unwrap_or_default();
        if block.is_textblock() && texts.len() <= 1 && below.is_empty() {
            block.children.extend(texts.into_iter().map(|(_, text)| Child::Text(text)));
            return Ok(block);
        }
        let line = if block.is_textblock() { block.clone() } else { Node::new("paragraph", Vec::new()) };
        if block.is_textblock() {
            block = Node { id: block.id, ..Node::new(SECTION, Vec::new()) };
        }
        for (key, text) in texts {
            let id = Some(format!("{id}/{key}"));
            block.children.push(Child::Node(Node { id, children: vec![Child::Text(text)], ..line.clone() }));
        }
        for child in below {
            block.children.push(Child::Node(self.read_block(child, depth + 1)?));
        }
        Ok(block)
    }
}

/// What a heading or a paragraph with blocks below it is read as. Its own line is then its first child.
const SECTION: &str = "tiergate:section";

impl Shape for BlockTree<'_> {
    fn name(&self) -> &str {
        &self.name
    }

    fn root_type(&self) -> ContainerType {
        ContainerType::Tree
    }

    fn read(&self) -> Result<Node, RoomError> {
        let blocks = self.tree.roots().into_iter().map(|id| self.read_block(id, 1));
        Ok(Node::of_blocks("doc", blocks.collect::<Result<Vec<_>, _>>()?))
    }

    fn write(&self, wanted: &Node) -> Result<Vec<String>, RoomError> {
        write::write(self, &self.read()?, wanted).map(|()| Vec::new())
    }

    fn append_text(&self, text: &str) -> Result<(), RoomError> {
        let mut content = self.read()?;
        content.children.extend(plain::paragraphs(text).into_iter().map(Child::Node));
        self.write(&content).map(drop)
    }

    fn move_blocks(&self, ids: &[&str], parent: Option<&str>, after: Option<&str>) -> Result<bool, RoomError> {
        let node = |id: &str| living_node(&self.tree, id);
        let nodes: Option<Vec<_>> = ids.iter().copied().map(node).collect();
        let parent = parent.map_or(Some(TreeParentId::Root), |id| node(id).map(TreeParentId::Node));
        let Some((nodes, parent)) = nodes.zip(parent) else { return Ok(false) };
        let mut previous = after.and_then(node);
        for moving in nodes {
            match previous {
                Some(previous) => self.tree.mov_after(moving, previous),
                None => self.tree.mov_to(moving, parent, 0),
            }
            .map_err(RoomError::misfit)?;
            previous = Some(moving);
        }
        Ok(true)
    }

    fn is_declared(&self) -> bool {
        self.name == self.schema.tree && !self.schema.kinds.is_empty()
    }

    fn offenders(&self) -> Vec<Offender> {
        if self.is_declared() { self.schema.tree_offenders(&self.tree) } else { Vec::new() }
    }

    fn block(&self, id: &str) -> Option<BlockParts> {
        let attributes = self.tree.get_meta(living_node(&self.tree, id)?).ok()?;
        let texts = attributes.values().filter_map(|item| item.into_container().ok()?.into_text().ok()).collect();
        Some(BlockParts { attributes, texts })
    }

    fn delete_block(&self, id: &str) -> Result<(), RoomError> {
        self.tree.delete(living_node(&self.tree, id).ok_or_else(no_such_block)?).map_err(RoomError::misfit)
    }

    fn copy_block(&self, id: &str, to: &LoroDoc) -> Result<String, RoomError> {
        let node = living_node(&self.tree, id).ok_or_else(no_such_block)?;
        let copy = copy_node(&self.tree, node, &to.get_tree(self.tree.id()), TreeParentId::Root);
        copy.map(|node| node.to_string()).map_err(RoomError::misfit)
    }
}

fn living_node(tree: &LoroTree, id: &str) -> Option<TreeID> {
    TreeID::try_from(id).ok().filter(|node| tree.is_node_deleted(node) == Ok(false))
}

/// A node of one of the root trees, as JSON.
pub(super) fn value(doc: &LoroDoc, id: &str) -> Option<Value> {
    let mut trees = shown_roots(doc).into_iter().filter_map(|root| doc.get_container(root)?.into_tree().ok());
    trees.find_map(|tree| node_value(&tree, living_node(&tree, id)?))
}

fn node_value(tree: &LoroTree, node: TreeID) -> Option<Value> {
    let children: Vec<_> =
        tree.children(node).into_iter().flatten().filter_map(|child| node_value(tree, child)).collect();
    let meta = tree.get_meta(node).ok()?.get_deep_value().to_json_value();
    Some(json!({ "id": node.to_string(), "meta": meta, "children": children }))
}
