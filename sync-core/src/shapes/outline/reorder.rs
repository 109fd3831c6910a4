//! Moves blocks within their document.

use loro::LoroDoc;

use super::{
    BlockRange, Outline, Position, Written, entries,
    path::{self, Gap, Siblings},
    placing,
};
use crate::{
    content::Node,
    error::RoomError,
    shapes::{schema::Schema, shape::no_such_block},
};

/// The ID of the first copy until it is stored, by which its place is found.
const FIRST_COPY: &str = "copy";

/// Moves blocks, with all that is below them. A tree's nodes keep their IDs. Other blocks are made anew.
pub fn reorder(
    doc: &LoroDoc,
    schema: Option<&Schema>,
    range: BlockRange<'_>,
    to: Position<'_>,
) -> Result<Written, RoomError> {
    let (mut outline, first) = Outline::around(doc, schema, range.first)?;
    let siblings = outline.siblings(&first, range.through)?;
    let gap = outline.destination(&siblings, to)?;
    let untouched = outline.untouched(|entry| siblings.hold(entry));
    let is_there =
        gap.parent == siblings.parent && (siblings.indices.start..=siblings.indices.end).contains(&gap.index);
    if !is_there {
        let with_copies = outline.with_copies(&siblings, &gap)?;
        if !outline.move_in_place(&siblings, &with_copies)? {
            outline.write(&with_copies)?;
            let first = outline.find(range.first).ok_or_else(no_such_block)?;
            outline.remove(&outline.siblings(&first, range.through)?)?;
        }
    }
    Ok(Written { blocks: outline.ids_beside(&untouched), notes: Vec::new() })
}

impl Outline<'_> {
    fn destination(&self, moving: &Siblings, to: Position<'_>) -> Result<Gap, RoomError> {
        let neighbour = |id| match self.find(id) {
            Some(path) if moving.hold(&path) => Err(RoomError::misfit("a block cannot go beside or into itself")),
            found => found.ok_or_else(no_such_block),
        };
        let gap = match to {
            Position::End => Gap { parent: Vec::new(), index: self.content.children.len() },
            Position::Before(id) => Gap::before(&neighbour(id)?),
            Position::After(id) => Gap::after(&neighbour(id)?),
        };
        let is_quoted = entries::indent_below(&self.content, &moving.parent).contains('>');
        Ok(if is_quoted { gap } else { placing::out_of_quote(&self.content, gap) })
    }

    /// The content with copies of the blocks in `gap`, and the blocks still where they are.
    fn with_copies(&self, moving: &Siblings, gap: &Gap) -> Result<Node, RoomError> {
        let parent = path::node(&self.content, &moving.parent).ok_or_else(no_such_block)?;
        let mut copies: Vec<_> =
            moving.blocks(&self.content).into_iter().map(|block| block.clone().without_ids()).collect();
        copies.first_mut().ok_or_else(no_such_block)?.id = Some(FIRST_COPY.to_owned());
        let mut content = self.content.clone();
        placing::place(&mut content, gap, placing::standalone(parent, copies))?;
        Ok(content)
    }

    /// Moves the blocks to where their copies are, if the shape can and they need no new list there.
    fn move_in_place(&mut self, moving: &Siblings, with_copies: &Node) -> Result<bool, RoomError> {
        // A list whose items have joined another has no copy of its own.
        let Some(gap) = path::to_block(with_copies, FIRST_COPY).map(|copy| Gap::before(&copy)) else {
            return Ok(false);
        };
        let parent = path::node(with_copies, &gap.parent).ok_or_else(no_such_block)?;
        let ids: Option<Vec<_>> = moving.blocks(&self.content).into_iter().map(|block| block.id.as_deref()).collect();
        let Some(ids) = ids.filter(|_| parent.id.is_some() || gap.parent.is_empty()) else { return Ok(false) };
        let earlier = parent.children.iter().take(gap.index).filter_map(|child| child.id());
        let after = earlier.rev().find(|id| !ids.contains(id));
        let old_parent = path::node(&self.content, &moving.parent)
            .filter(|old| old.is_list() || old.standard_kind() == "blockquote");
        let is_emptied = |old: &&Node| old.children.len() == ids.len() && old.id != parent.id;
        let emptied = old_parent.filter(is_emptied).and_then(|old| old.id.clone());
        if !self.shape.move_blocks(&ids, parent.id.as_deref(), after)? {
            return Ok(false);
        }
        if let Some(id) = emptied {
            self.shape.delete_block(&id)?;
        }
        self.content = self.shape.read_blocks()?;
        Ok(true)
    }
}
