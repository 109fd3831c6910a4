//! The blocks that a reader is shown, one after another: each paragraph, heading, list item, piece of code and table.

use serde_json::Value;

use super::path::Path;
use crate::content::{Child, Node, markdown};

/// One block, without the blocks below it that have entries of their own.
pub(super) struct Entry<'a> {
    pub id: &'a str,
    pub path: Path,
    block: &'a Node,
    /// If it is an item of a numbered list.
    number: Option<u64>,
    indent: String,
}

impl Entry<'_> {
    pub fn markdown(&self) -> String {
        let mut shown = without_blocks_below(self.block);
        if self.block.is_item() {
            shown = match self.number {
                Some(number) => Node::of_blocks("orderedList", [shown]).with("start", number),
                None => Node::of_blocks("bulletList", [shown]),
            };
        }
        let rendered = markdown::render(&Node::of_blocks("doc", [shown]));
        let lines: Vec<_> = rendered.lines().map(|line| format!("{}{line}", self.indent)).collect();
        lines.join("\n")
    }

    /// Whether the block at `path` is this one, or is shown as a part of it.
    pub fn shows(&self, path: &[usize]) -> bool {
        self.path == path || (is_shown_whole(self.block) && path.starts_with(&self.path))
    }
}

/// In reading order. A blank paragraph has none.
pub(super) fn of(content: &Node) -> Vec<Entry<'_>> {
    let mut entries = Vec::new();
    add_below(content, &[], "", &mut entries);
    entries
}

fn add_below<'a>(parent: &'a Node, parent_path: &[usize], indent: &str, entries: &mut Vec<Entry<'a>>) {
    for (index, child) in parent.children.iter().enumerate().skip(usize::from(has_own_line(parent))) {
        let Child::Node(block) = child else { continue };
        let path = [parent_path, &[index]].concat();
        let is_entry = (is_shown_whole(block) || block.is_item() || has_own_line(block)) && !block.is_blank();
        if let Some(id) = block.id.as_deref().filter(|_| is_entry) {
            entries.push(Entry {
                id,
                path: path.clone(),
                block,
                number: number(parent, index),
                indent: indent.to_owned(),
            });
        }
        if !is_shown_whole(block) {
            add_below(block, &path, &format!("{indent}{}", added_indent(parent, index, block)), entries);
        }
    }
}

fn is_shown_whole(block: &Node) -> bool {
    block.is_textblock() || block.children.is_empty() || block.standard_kind() == "table"
}

/// Whether its first child is its own text: an item's first paragraph, or the text of a tree's node.
pub(super) fn has_own_line(block: &Node) -> bool {
    let Some(Child::Node(first)) = block.children.first().filter(|_| !is_shown_whole(block)) else { return false };
    let key = first.id.as_deref().zip(block.id.as_deref()).and_then(|(line, block)| line.strip_prefix(block));
    first.is_textblock() && (block.is_item() || key.is_some_and(|key| key.starts_with('/')))
}

fn without_blocks_below(block: &Node) -> Node {
    let kept = if is_shown_whole(block) { block.children.len() } else { usize::from(has_own_line(block)) };
    Node { children: block.children.iter().take(kept).cloned().collect(), ..emptied(block) }
}

/// The block with nothing in it.
pub(super) fn emptied(block: &Node) -> Node {
    Node { id: block.id.clone(), kind: block.kind.clone(), attributes: block.attributes.clone(), children: Vec::new() }
}

pub(super) fn is_numbered(list: &Node) -> bool {
    list.standard_kind() == "orderedList" || list.attributes.get("ordered") == Some(&Value::Bool(true))
}

fn number(parent: &Node, index: usize) -> Option<u64> {
    let start = ["start", "order"].iter().find_map(|key| parent.attributes.get(*key)?.as_u64());
    is_numbered(parent).then(|| start.unwrap_or(1).saturating_add(index as u64))
}

/// What Markdown puts before each line below `block`, which is the child of `parent` at `index`.
fn added_indent(parent: &Node, index: usize, block: &Node) -> String {
    match block.standard_kind() {
        "blockquote" => "> ".to_owned(),
        _ if block.is_item() => " ".repeat(number(parent, index).map_or(2, |number| format!("{number}. ").len())),
        _ => String::new(),
    }
}

/// What the Markdown of each child of the block at `path` begins with.
pub(super) fn indent_below(content: &Node, path: &[usize]) -> String {
    let mut indent = String::new();
    let mut parent = content;
    for index in path {
        let Some(Child::Node(block)) = parent.children.get(*index) else { break };
        indent.push_str(&added_indent(parent, *index, block));
        parent = block;
    }
    indent
}
