//! The three ways in which editors keep a document in Loro, behind one trait.

use loro::{Container, LoroDoc};

use super::{
    block_tree::BlockTree,
    blocks::shown_roots,
    integrity::Schema,
    plain_text::PlainText,
    prosemirror::{self, ProseMirror},
};
use crate::{
    content::{Node, delta, delta::Insert},
    error::RoomError,
};

/// One root of a LoroDoc that holds a document.
pub(super) trait Shape {
    /// Its content, as a node of the kind `doc`.
    fn read(&self) -> Result<Node, RoomError>;

    fn delta(&self) -> Result<Vec<Insert>, RoomError> {
        Ok(delta::render(&self.read()?))
    }
}

/// The roots that have a shape and are not empty, in the order of their names.
pub(super) fn shapes(doc: &LoroDoc, schema: Option<&Schema>) -> Vec<(String, Box<dyn Shape>)> {
    let shaped = shown_roots(doc).into_iter().filter_map(|id| {
        let name = id.as_root()?.0.to_string();
        let shape: Box<dyn Shape> = match doc.get_container(id)? {
            Container::Text(text) if !text.is_empty() => Box::new(PlainText(text)),
            Container::Tree(tree) if !tree.roots().is_empty() => {
                Box::new(BlockTree { tree, kind_key: schema.map_or("kind", Schema::kind_key).to_owned() })
            }
            Container::Map(map) if prosemirror::kind_of(&map).is_some() => Box::new(ProseMirror(map)),
            _ => return None,
        };
        Some((name, shape))
    });
    let mut shaped: Vec<_> = shaped.collect();
    shaped.sort_by(|a, b| a.0.cmp(&b.0));
    shaped
}

/// The one named `root`, or all of them.
fn chosen(doc: &LoroDoc, root: Option<&str>, schema: Option<&Schema>) -> Vec<Box<dyn Shape>> {
    let named = shapes(doc, schema).into_iter().filter(|(name, _)| root.is_none_or(|root| root == name));
    named.map(|(_, shape)| shape).collect()
}

/// The content of the root named `root`, or of all roots one after another. A root that does not exist is empty.
pub fn read(doc: &LoroDoc, root: Option<&str>, schema: Option<&Schema>) -> Result<Node, RoomError> {
    let mut whole = Node::new("doc", Vec::new());
    for shape in chosen(doc, root, schema) {
        whole.children.extend(shape.read()?.children);
    }
    Ok(whole)
}

/// The same as [`read`], as a delta.
pub fn read_delta(doc: &LoroDoc, root: Option<&str>, schema: Option<&Schema>) -> Result<Vec<Insert>, RoomError> {
    match chosen(doc, root, schema).as_slice() {
        [only] => only.delta(),
        _ => Ok(delta::render(&read(doc, root, schema)?)),
    }
}
