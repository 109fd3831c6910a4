//! The shape of one root text, as CodeMirror and Quill keep it.

use std::ops::Range;

use loro::{ContainerTrait, ContainerType, LoroText, TextDelta};

use super::{
    Shape, line_ids,
    schema::{Offender, Schema},
    spans::{self, MarkStyle},
};
use crate::{
    content::{Child, Node, delta, delta::Insert},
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

    fn root_type(&self) -> ContainerType {
        ContainerType::Text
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

    fn append_text(&self, text: &str) -> Result<(), RoomError> {
        self.text.insert(self.text.len_unicode(), text).map_err(RoomError::misfit)
    }

    fn read_blocks(&self) -> Result<Node, RoomError> {
        let mut content = self.read()?;
        line_ids::assign(&self.text, &mut content);
        Ok(content)
    }

    fn current_id(&self, content: &Node, id: &str) -> Option<String> {
        line_ids::current(&self.text, content, id)
    }

    /// Only the lines that changed are compared. A diff of the whole text could match new words with a neighbour's.
    fn write_blocks(&self, stored: &Node, wanted: &Node) -> Result<Vec<String>, RoomError> {
        let old_text = delta::flatten(stored)?;
        let new_text = delta::flatten(wanted)?;
        let old: Vec<_> = spans::letters(&old_text).collect();
        let new: Vec<_> = spans::letters(&new_text).collect();
        let changed = changed_lines(stored, wanted, old.len());

        let head = old.iter().zip(&new).take(changed.start).take_while(|(a, b)| a == b).count();
        // The line break before the lines that stay can stay too, with whatever an editor has put on it.
        let is_replacement = !changed.is_empty() && new.len() + changed.len() > old.len();
        let most = old.len() - changed.end + usize::from(is_replacement && changed.end < old.len());
        let backwards = old.iter().skip(head).rev().zip(new.iter().skip(head).rev());
        let tail = backwards.take(most).take_while(|(a, b)| a == b).count();

        let middle = new_text.slice(head..new.len() - tail);
        spans::write_within(&self.text, head..old.len() - tail, &middle, MarkStyle::Quill)
            .map_err(RoomError::misfit)?;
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

/// The characters of `stored` that are left when the lines that `wanted` also begins and ends with are taken away.
fn changed_lines(stored: &Node, wanted: &Node, length: usize) -> Range<usize> {
    let old: Vec<_> = stored.descendants().filter(|node| node.is_textblock()).collect();
    let new: Vec<_> = wanted.descendants().filter(|node| node.is_textblock()).collect();
    let head = old.iter().zip(&new).take_while(|(a, b)| a == b).count();
    let backwards = old.iter().skip(head).rev().zip(new.iter().skip(head).rev());
    let tail = backwards.take_while(|(a, b)| a == b).count();
    let start_of = |line: usize| {
        let text = old.get(line).and_then(|line| line.children.first()).and_then(Child::as_text);
        text.map_or(length, |text| text.start.min(length))
    };
    start_of(head)..start_of(old.len() - tail)
}
