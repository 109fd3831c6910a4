//! Replaces blocks by the smallest change.

use loro::LoroDoc;

use super::{
    BlockRange, Outline, Written,
    entries::{emptied, has_own_line},
    path::{self, Gap, Siblings},
    placing,
};
use crate::{
    content::{Child, Node, Source, merge},
    error::RoomError,
    shapes::{schema::Schema, shape::no_such_block},
};

/// Makes the blocks in `range` read as `markdown`.
///
/// A single block is replaced as its reader was shown it. So the blocks below it stay, unless `markdown` has its own.
pub fn replace(
    doc: &LoroDoc,
    schema: Option<&Schema>,
    range: BlockRange<'_>,
    markdown: &str,
) -> Result<Written, RoomError> {
    let (mut outline, path) = Outline::around(doc, schema, range.first)?;
    let siblings = outline.siblings(&path, range.through)?;
    let mut given = placing::parse(&outline.content, &siblings.parent, markdown)?.blocks;
    let first = path::node(&outline.content, &path).ok_or_else(no_such_block)?;
    let is_single = range.through.is_none() && has_own_line(first);
    if is_single && first.is_item() && matches!(given.as_slice(), [only] if only.is_textblock()) {
        given = as_item(&outline.content, &path, given)?;
    }
    let has_nested_blocks = |list: &Node| list.is_list() && list.nodes().any(|item| item.children.len() > 1);
    let keeps_blocks_below = is_single && !(first.is_item() && given.iter().any(has_nested_blocks));

    let mut wanted = outline.content.clone();
    if !keeps_blocks_below {
        replace_siblings(&mut wanted, &siblings, given)?;
    } else if first.is_item() {
        replace_item(&mut wanted, &path, given)?;
    } else {
        replace_own_line(&mut wanted, &path, given)?;
    }

    let untouched = outline.untouched(|entry| if keeps_blocks_below { entry == path } else { siblings.hold(entry) });
    let notes = outline.write(&wanted)?;
    let mut blocks = outline.ids_beside(&untouched);
    // A block in a table has no entry of its own.
    if blocks.is_empty() && outline.find(range.first).is_some() {
        blocks.push(range.first.to_owned());
    }
    Ok(Written { blocks, notes })
}

/// A line with no marker is the new text of the item at `path`.
fn as_item(content: &Node, path: &[usize], line: Vec<Node>) -> Result<Vec<Node>, RoomError> {
    let (parent, item) =
        path::node(content, &Gap::before(path).parent).zip(path::node(content, path)).ok_or_else(no_such_block)?;
    let item = Node { children: line.into_iter().map(Child::Node).collect(), ..emptied(item) };
    // What Markdown makes of it has the standard names, which the merge compares.
    let seen = Source::Markdown("").seen(&Node::of_blocks("doc", placing::standalone(parent, vec![item])))?;
    Ok(seen.nodes().cloned().collect())
}

fn merged(stored: Vec<Node>, given: Vec<Node>) -> Result<Vec<Node>, RoomError> {
    let doc = merge(&Node::of_blocks("doc", stored), &Node::of_blocks("doc", given), Source::Markdown(""))?;
    Ok(doc.nodes().cloned().collect())
}

fn replace_siblings(content: &mut Node, siblings: &Siblings, given: Vec<Node>) -> Result<(), RoomError> {
    let parent = path::node(content, &siblings.parent).ok_or_else(no_such_block)?;
    if parent.is_list() && siblings.indices.len() == parent.children.len() {
        return replace_siblings(content, &Siblings::one(&siblings.parent), given);
    }
    let stored: Vec<_> = siblings.blocks(content).into_iter().cloned().collect();
    let has_bare_items = !parent.is_list() && stored.iter().any(Node::is_item);
    let blocks = merged(placing::standalone(parent, stored), given)?;
    // Some of a list's items stay in it, whatever marker the caller has written.
    let stays_in_list = parent.is_list() && matches!(blocks.as_slice(), [only] if placing::has_items_for(only, parent));

    siblings.cut(content)?;
    if stays_in_list || has_bare_items {
        let unwrap =
            |block: Node| if block.is_list() && block.id.is_none() { block.children } else { vec![Child::Node(block)] };
        let at = siblings.indices.start;
        path::node_mut(content, &siblings.parent)?.children.splice(at..at, blocks.into_iter().flat_map(unwrap));
        return Ok(());
    }
    placing::place(content, &siblings.start(), blocks)
}

/// The blocks below the item stay below it.
fn replace_item(content: &mut Node, path: &[usize], given: Vec<Node>) -> Result<(), RoomError> {
    let item = path::node_mut(content, path)?;
    let below = item.children.split_off(1);
    let id = item.id.clone().unwrap_or_default();
    replace_siblings(content, &Siblings::one(path), given)?;
    if below.is_empty() {
        return Ok(());
    }
    let path = path::to_block(content, &id).ok_or_else(|| {
        RoomError::misfit("the item has blocks below it, so it must stay an item; to replace those too, give `through`")
    })?;
    path::node_mut(content, &path)?.children.extend(below);
    Ok(())
}

/// The text of a tree's node. New blocks before it go before the node, and those after it go below.
fn replace_own_line(content: &mut Node, path: &[usize], given: Vec<Node>) -> Result<(), RoomError> {
    let block = path::node_mut(content, path)?;
    let line = block.nodes().next().cloned().ok_or_else(no_such_block)?;
    let id = line.id.clone();
    let mut before = merged(vec![line], given)?;
    let from_line = before.split_off(before.iter().position(|block| block.id == id).unwrap_or(0));
    block.children.splice(..1, from_line.into_iter().map(Child::Node));
    if before.is_empty() { Ok(()) } else { placing::place(content, &Gap::before(path), before) }
}
