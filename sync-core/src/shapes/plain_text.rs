//! The shape of one root text, as CodeMirror and Quill keep it.

use loro::{LoroText, TextDelta};

use super::{Shape, spans};
use crate::{
    content::{Node, delta, delta::Insert},
    error::RoomError,
};

/// A root text. Each line is a paragraph, unless the marks on its line break say otherwise.
pub(super) struct PlainText(pub LoroText);

impl Shape for PlainText {
    fn read(&self) -> Result<Node, RoomError> {
        Ok(Node::of_blocks("doc", delta::blocks(&spans::read(&self.0))))
    }

    /// The text's own, with its marks just as they are stored.
    fn delta(&self) -> Result<Vec<Insert>, RoomError> {
        let inserts = self.0.to_delta().into_iter().filter_map(|piece| {
            let TextDelta::Insert { insert, attributes } = piece else { return None };
            let attributes = attributes.into_iter().flatten().map(|(name, value)| (name, spans::json(&value)));
            Some(Insert { insert: insert.into(), attributes: attributes.collect() })
        });
        Ok(inserts.collect())
    }
}
