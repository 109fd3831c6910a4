//! Fits new blocks in among those that are there: a caller writes a list to add an item, and `> ` to add to a quote.

use super::{
    entries::{emptied, indent_below, is_numbered},
    path::{self, Gap},
};
use crate::{
    content::{Child, Node, markdown},
    error::RoomError,
};

/// Blocks from a caller.
pub(super) struct Given {
    pub blocks: Vec<Node>,
    /// Whether each line began as those at its place do.
    pub was_indented: bool,
}

/// Reads Markdown that is meant for the inside of the block at `parent`, with or without the indent that it has there.
pub(super) fn parse(content: &Node, parent: &[usize], source: &str) -> Result<Given, RoomError> {
    let indent = indent_below(content, parent);
    let without = |indent: &str| {
        let lines = source.lines().map(|line| match line.strip_prefix(indent) {
            None if line.trim().is_empty() || line.trim_end() == indent.trim_end() => Some(""),
            stripped => stripped,
        });
        lines.collect::<Option<Vec<_>>>().map(|lines| lines.join("\n"))
    };
    let exact = without(&indent);
    let was_indented = exact.is_some();
    // Within a list, an indent of another width is still no code.
    let own_indent = || {
        let filled = source.lines().filter(|line| !line.trim().is_empty());
        let width = filled.map(|line| line.len() - line.trim_start_matches(' ').len()).min()?;
        without(&" ".repeat(width))
    };
    let is_in_list = !indent.is_empty() && indent.trim().is_empty();
    let unindented = if is_in_list { own_indent() } else { exact };
    let doc = markdown::parse(unindented.as_deref().unwrap_or(source))?;
    let blocks: Vec<_> = doc.nodes().filter(|block| !block.is_blank()).cloned().collect();
    if blocks.is_empty() {
        return Err(RoomError::InvalidContent("`markdown` holds no block".to_owned()));
    }
    Ok(Given { blocks, was_indented })
}

/// `gap`, or the one beside the quote if it is at the start or the end of one.
pub(super) fn out_of_quote(content: &Node, gap: Gap) -> Gap {
    match path::node(content, &gap.parent).filter(|parent| parent.standard_kind() == "blockquote") {
        Some(quote) if gap.index == quote.children.len() => Gap::after(&gap.parent),
        Some(_) if gap.index == 0 => Gap::before(&gap.parent),
        _ => gap,
    }
}

fn holds_tasks(list: &Node) -> bool {
    list.standard_kind() == "taskList"
        || list.nodes().next().is_some_and(|item| item.attributes.contains_key("checked"))
}

/// Whether the items of `given` could be those of `list`, whatever their markers.
pub(super) fn has_items_for(given: &Node, list: &Node) -> bool {
    given.is_list() && holds_tasks(given) == holds_tasks(list)
}

fn continues(given: &Node, list: &Node) -> bool {
    has_items_for(given, list) && is_numbered(given) == is_numbered(list)
}

/// `blocks`, which are children of `parent`, as a document of their own: each run of items gets a list around it.
pub(super) fn standalone(parent: &Node, blocks: Vec<Node>) -> Vec<Node> {
    let list =
        if parent.is_list() { Node { id: None, ..emptied(parent) } } else { Node::new("bulletList", Vec::new()) };
    let mut grouped: Vec<Node> = Vec::new();
    let mut follows_item = false;
    for block in blocks {
        let is_item = block.is_item();
        match grouped.last_mut() {
            Some(last) if is_item && follows_item => last.children.push(Child::Node(block)),
            _ if is_item => grouped.push(Node { children: vec![Child::Node(block)], ..list.clone() }),
            _ => grouped.push(block),
        }
        follows_item = is_item;
    }
    grouped
}

/// Puts `blocks` into `gap`. Between items, a list's items join those, and any other block goes beside the list.
pub(super) fn place(content: &mut Node, gap: &Gap, mut blocks: Vec<Node>) -> Result<(), RoomError> {
    let parent = path::node_mut(content, &gap.parent)?;
    let index = gap.index.min(parent.children.len());
    if !parent.is_list() {
        // A tree of blocks may keep its items with no list around them.
        let has_bare_items = parent.nodes().any(Node::is_item);
        let children = blocks.into_iter().flat_map(|block| match has_bare_items && block.is_list() {
            true => block.children,
            false => vec![Child::Node(block)],
        });
        parent.children.splice(index..index, children);
        return Ok(());
    }

    let (joining, outside) = if index == parent.children.len() {
        let joins = blocks.first().is_some_and(|first| continues(first, parent));
        (joins.then(|| blocks.remove(0)), Gap::after(&gap.parent))
    } else if index == 0 {
        (blocks.pop_if(|last| continues(last, parent)), Gap::before(&gap.parent))
    } else if matches!(blocks.as_slice(), [only] if has_items_for(only, parent)) {
        (blocks.pop(), Gap::after(&gap.parent))
    } else {
        return Err(RoomError::misfit(
            "only items can go between the items of a list; write them with that list's marker, or name its last item",
        ));
    };
    parent.children.splice(index..index, joining.into_iter().flat_map(|list| list.children));
    if blocks.is_empty() { Ok(()) } else { place(content, &outside, blocks) }
}
