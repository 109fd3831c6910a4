//! The shape of a root LoroTree whose nodes are blocks.

use loro::{Container, LoroTree, LoroValue, TreeID, ValueOrContainer};

use super::{MAX_BLOCK_DEPTH, Shape, spans};
use crate::{
    content::{Child, Marks, Node, Text},
    error::RoomError,
};

/// The attribute that holds a block's text, unless the document does otherwise.
const TEXT_KEY: &str = "text";

/// A root tree. A block's kind is one of its attributes, and its text is another.
pub(super) struct BlockTree {
    pub tree: LoroTree,
    pub kind_key: String,
}

impl BlockTree {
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
                Some(ValueOrContainer::Value(LoroValue::String(kind))) if key == self.kind_key => {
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

impl Shape for BlockTree {
    fn read(&self) -> Result<Node, RoomError> {
        let blocks = self.tree.roots().into_iter().map(|id| self.read_block(id, 1));
        Ok(Node::of_blocks("doc", blocks.collect::<Result<Vec<_>, _>>()?))
    }
}
