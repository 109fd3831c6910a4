//! Inserts and deletes blocks, and copies them to another tier.

use std::collections::HashSet;

use loro::LoroDoc;
use serde::Serialize;

use super::{
    Outline, entries,
    path::{self, Gap, Path, Siblings},
    placing,
};
use crate::{
    content::{Child, Node, Source, merge},
    error::RoomError,
    shapes::{blocks::Block, schema::Schema, shape::no_such_block, spans, whole},
};

/// Where blocks go. A block counts together with all that is below it.
#[derive(Clone, Copy)]
pub enum Position<'a> {
    End,
    Before(&'a str),
    After(&'a str),
}

/// One block, or all from `first` through a later one.
#[derive(Clone, Copy)]
pub struct BlockRange<'a> {
    pub first: &'a str,
    pub through: Option<&'a str>,
}

/// What an edit of blocks has made.
#[derive(Debug, Default, Serialize)]
pub struct Written {
    /// The IDs of the blocks that it inserted, replaced or moved, in reading order.
    pub blocks: Vec<String>,
    /// What had to be adjusted.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<String>,
}

impl Outline<'_> {
    pub(super) fn siblings(&self, first: &Path, through: Option<&str>) -> Result<Siblings, RoomError> {
        let Some(last) = through else { return Ok(Siblings::one(first)) };
        Siblings::between(&self.content, first, &self.find(last).ok_or_else(no_such_block)?)
    }

    /// The IDs of the entries that an edit leaves alone, which are those whose paths are not `is_edited`.
    pub(super) fn untouched(&self, is_edited: impl Fn(&[usize]) -> bool) -> HashSet<String> {
        let entries = entries::of(&self.content).into_iter().filter(|entry| !is_edited(&entry.path));
        entries.map(|entry| entry.id.to_owned()).collect()
    }

    pub(super) fn ids_beside(&self, untouched: &HashSet<String>) -> Vec<String> {
        let ids = entries::of(&self.content).into_iter().map(|entry| entry.id);
        ids.filter(|id| !untouched.contains(*id)).map(str::to_owned).collect()
    }

    /// Blank paragraphs at the end stay there, and items join a list that the document ends with.
    fn end(&self) -> Gap {
        let is_filled = |child: &Child| child.as_node().is_none_or(|block| !block.is_blank());
        let Some(last) = self.content.children.iter().rposition(is_filled) else { return Gap::before(&[0]) };
        match path::node(&self.content, &[last]).filter(|block| block.is_list()) {
            Some(list) => Gap { parent: vec![last], index: list.children.len() },
            None => Gap::after(&[last]),
        }
    }

    fn insert(&mut self, gap: &Gap, blocks: Vec<Node>) -> Result<Written, RoomError> {
        let untouched = self.untouched(|_| false);
        let mut wanted = self.content.clone();
        if wanted.children.len() == 1 && wanted.nodes().all(Node::is_blank) {
            // Someone may be typing into the paragraph that an empty editor shows, so it is used and not replaced.
            wanted = merge(&wanted, &Node::of_blocks("doc", blocks), Source::Markdown(""))?;
        } else {
            placing::place(&mut wanted, gap, blocks)?;
        }
        let notes = self.write(&wanted)?;
        Ok(Written { blocks: self.ids_beside(&untouched), notes })
    }

    pub(super) fn remove(&mut self, siblings: &Siblings) -> Result<(), RoomError> {
        let mut wanted = self.content.clone();
        siblings.remove(&mut wanted)?;
        self.write(&wanted).map(drop)
    }
}

fn main_outline<'a>(doc: &LoroDoc, schema: Option<&'a Schema>, source: Source<'_>) -> Result<Outline<'a>, RoomError> {
    spans::allow_any_mark(doc);
    Outline::of(whole::main_shape(doc, schema, source)?)
}

/// Adds the blocks of `markdown`. In an empty tier, it makes the shape that a `PUT` of Markdown would.
pub fn insert(
    doc: &LoroDoc,
    schema: Option<&Schema>,
    position: Position<'_>,
    markdown: &str,
) -> Result<Written, RoomError> {
    let (mut outline, gap) = match position {
        Position::End => main_outline(doc, schema, Source::Markdown(markdown)).map(|outline| {
            let end = outline.end();
            (outline, end)
        })?,
        Position::Before(id) => {
            Outline::around(doc, schema, id).map(|(outline, path)| (outline, Gap::before(&path)))?
        }
        Position::After(id) => Outline::around(doc, schema, id).map(|(outline, path)| (outline, Gap::after(&path)))?,
    };
    let given = placing::parse(&outline.content, &gap.parent, markdown)?;
    let gap = if given.was_indented { gap } else { placing::out_of_quote(&outline.content, gap) };
    outline.insert(&gap, given.blocks)
}

/// Refuses unless the tier has the block.
pub fn require_block(doc: &LoroDoc, schema: Option<&Schema>, id: &str) -> Result<(), RoomError> {
    Block::find(doc, id).map(drop).or_else(|_| Outline::around(doc, schema, id).map(drop))
}

/// Deletes a block, with all that is below it.
pub fn delete(doc: &LoroDoc, schema: Option<&Schema>, id: &str) -> Result<(), RoomError> {
    if let Ok(block) = Block::find(doc, id) {
        return block.delete();
    }
    let (mut outline, path) = Outline::around(doc, schema, id)?;
    outline.remove(&Siblings::one(&path))
}

/// Appends a copy of a block to another tier of the same document, and returns the copy's ID.
pub fn copy_to_tier(from: &LoroDoc, to: &LoroDoc, schema: Option<&Schema>, id: &str) -> Result<String, RoomError> {
    if let Ok(block) = Block::find(from, id) {
        return block.copy_to(to);
    }
    let (source, path) = Outline::around(from, schema, id)?;
    let siblings = Siblings::one(&path);
    let parent = path::node(&source.content, &siblings.parent).ok_or_else(no_such_block)?;
    let copies = siblings.blocks(&source.content).into_iter().map(|block| block.clone().without_ids());
    let mut target = main_outline(to, schema, Source::Text(""))?;
    let written = target.insert(&target.end(), placing::standalone(parent, copies.collect()))?;
    written.blocks.into_iter().next().ok_or_else(no_such_block)
}
