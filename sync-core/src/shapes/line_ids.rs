//! IDs for the blocks of a plain text, which has no container for each.
//!
//! An ID names the ops that typed the block's first and last character: `line:3@7-20@7`. Loro still knows where a
//! deleted character was, so the ID finds its block for as long as any text is left between the two.

use loro::{
    ContainerTrait, ID, LoroText,
    cursor::{Cursor, Side},
};

use super::Range;
use crate::content::{Child, Node};

const PREFIX: &str = "line:";

/// The first character of a textblock, and the line break that ends it.
fn extent(line: &Node) -> Option<(usize, usize)> {
    let text = line.children.first()?.as_text()?;
    let length: usize = text.spans.iter().map(|span| span.text.chars().count()).sum();
    Some((text.start, text.start + length))
}

/// The textblock that a block's ID is made from. An item is its line.
fn line_of(block: &Node) -> Option<&Node> {
    if block.is_item() { block.nodes().next() } else { Some(block).filter(|block| block.is_textblock()) }
}

/// An empty heading or item is known by its line break.
fn id_of(text: &LoroText, line: &Node) -> Option<String> {
    let (start, end) = extent(line)?;
    let op = |at| text.get_cursor(at, Side::Middle)?.id;
    let first = op(start)?;
    let last = op(end.saturating_sub(1).max(start))?;
    Some(match first.peer == last.peer {
        true => format!("{PREFIX}{}-{}@{}", first.counter, last.counter, last.peer),
        false => format!("{PREFIX}{}@{}-{}@{}", first.counter, first.peer, last.counter, last.peer),
    })
}

fn parse(id: &str) -> Option<(ID, ID)> {
    let op = |counter: &str, peer: &str| Some(ID::new(peer.parse().ok()?, counter.parse().ok()?));
    let (first, last) = id.strip_prefix(PREFIX)?.split_once('-')?;
    let (last_counter, last_peer) = last.split_once('@')?;
    let (first_counter, first_peer) = first.split_once('@').unwrap_or((first, last_peer));
    op(first_counter, first_peer).zip(op(last_counter, last_peer))
}

/// Gives an ID to each item below `parent`, and to each other textblock that is not blank.
pub(super) fn assign(text: &LoroText, parent: &mut Node) {
    let own_lines = usize::from(parent.is_item());
    for child in parent.children.iter_mut().skip(own_lines) {
        let Child::Node(block) = child else { continue };
        block.id = line_of(block).filter(|_| !block.is_blank()).and_then(|line| id_of(text, line));
        assign(text, block);
    }
}

/// The ID in `content` of the block that `id` was made for. Of a block that was split, it is the first part.
pub(super) fn current(text: &LoroText, content: &Node, id: &str) -> Option<String> {
    if content.descendants().any(|block| block.id.as_deref() == Some(id)) {
        return Some(id.to_owned());
    }
    let (first, last) = parse(id)?;
    let cursor = |op, side| Cursor::new(Some(op), text.id(), side, 0);
    let left = Range::between(&text.doc()?, &cursor(first, Side::Middle), &cursor(last, Side::Right))?;
    // What follows a line break is another block. Only an empty block was known by its line break all along.
    if first != last && left.quote().starts_with('\n') {
        return None;
    }
    let at = left.start;
    let holds_it =
        |block: &&Node| line_of(block).and_then(extent).is_some_and(|(start, end)| (start..=end).contains(&at));
    content.descendants().find(holds_it)?.id.clone()
}
