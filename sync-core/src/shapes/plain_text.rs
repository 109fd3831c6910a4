//! The shape of one root text, as CodeMirror and Quill keep it.

use loro::{ContainerTrait, LoroText, TextDelta};

use super::{
    Shape,
    schema::{Offender, Schema},
    spans::{self, MarkStyle},
};
use crate::{
    content::{Node, delta, delta::Insert},
    error::RoomError,
};

/// A root text. Each line is a paragraph, unless the marks on its line break say otherwise.
pub(super) struct PlainText<'a> {
    pub name: String,
    pub text: LoroText,
    pub schema: &'a Schema,
}

impl Shape for PlainText<'_> {
    fn name(&self) -> &str {
        &self.name
    }

    fn read(&self) -> Result<Node, RoomError> {
        Ok(Node::of_blocks("doc", delta::blocks(&spans::read(&self.text))))
    }

    fn write(&self, wanted: &Node) -> Result<Vec<String>, RoomError> {
        spans::write(&self.text, &delta::flatten(wanted)?, MarkStyle::Quill).map_err(RoomError::misfit)?;
        Ok(Vec::new())
    }

    fn write_text(&self, text: &str) -> Result<Vec<String>, RoomError> {
        spans::write_letters(&self.text, text).map_err(RoomError::misfit)?;
        Ok(Vec::new())
    }

    fn is_declared(&self) -> bool {
        self.schema.texts.contains_key(&self.name)
    }

    fn offenders(&self) -> Vec<Offender> {
        let problems =
            self.schema.texts.get(&self.name).map(|rule| self.schema.text_problems(&self.name, rule, &self.text));
        let problems = problems.filter(|problems| !problems.is_empty());
        Vec::from_iter(problems.map(|problems| Offender { node: self.text.id().to_string(), problems }))
    }

    /// The text's own, with its marks just as they are stored.
    fn delta(&self) -> Result<Vec<Insert>, RoomError> {
        let inserts = self.text.to_delta().into_iter().filter_map(|piece| {
            let TextDelta::Insert { insert, attributes } = piece else { return None };
            let attributes = attributes.into_iter().flatten().map(|(name, value)| (name, spans::json(&value)));
            Some(Insert { insert: insert.into(), attributes: attributes.collect() })
        });
        Ok(inserts.collect())
    }
}
