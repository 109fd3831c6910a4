//! A document as one sequence of block starts, characters and inline nodes, so that it can be compared across blocks.

use std::ops::Range;

use super::{
    align::{BREAK, part},
    change::{Block, MarkedText, OuterBlock, Place},
};
use crate::content::{Child, Marks, Node, Text};

/// Stands for a node within a line, such as an image.
const INLINE_NODE: char = '\u{fffc}';

#[derive(Clone, Copy)]
pub(super) enum Item<'a> {
    LineStart,
    Character { value: char, marks: &'a Marks, text: &'a Text, offset: usize },
    InlineNode(&'a Node),
}

/// A block that holds no other blocks.
pub(super) struct Line<'a> {
    pub node: &'a Node,
    /// The outermost is first. The document itself is not among them.
    pub ancestors: Vec<&'a Node>,
    /// Its items, from its start on.
    pub items: Range<usize>,
}

#[derive(Default)]
pub(super) struct Outline<'a> {
    pub items: Vec<Item<'a>>,
    /// One for each item, to be aligned with another outline's.
    pub symbols: Vec<char>,
    pub lines: Vec<Line<'a>>,
}

impl<'a> Outline<'a> {
    pub fn of(doc: &'a Node) -> Self {
        let mut outline = Self::default();
        if doc.is_textblock() {
            outline.add_block(doc, &mut Vec::new());
        } else {
            doc.nodes().for_each(|block| outline.add_block(block, &mut Vec::new()));
        }
        outline
    }

    fn add_block(&mut self, block: &'a Node, ancestors: &mut Vec<&'a Node>) {
        let is_textblock = block.is_textblock();
        if is_textblock || block.children.is_empty() {
            let at = self.items.len();
            self.lines.push(Line { node: block, ancestors: ancestors.clone(), items: at..at });
            self.add(Item::LineStart, BREAK);
        }
        ancestors.push(block);
        for child in &block.children {
            match child {
                Child::Text(text) => self.add_text(text),
                Child::Node(node) if is_textblock && node.children.is_empty() => {
                    self.add(Item::InlineNode(node), INLINE_NODE);
                }
                Child::Node(node) => self.add_block(node, ancestors),
            }
        }
        ancestors.pop();
    }

    fn add_text(&mut self, text: &'a Text) {
        let characters = text.spans.iter().flat_map(|span| span.text.chars().map(|value| (value, &span.marks)));
        for (offset, (value, marks)) in (text.start..).zip(characters) {
            let symbol = if matches!(value, BREAK | INLINE_NODE) { char::REPLACEMENT_CHARACTER } else { value };
            self.add(Item::Character { value, marks, text, offset }, symbol);
        }
    }

    fn add(&mut self, item: Item<'a>, symbol: char) {
        self.items.push(item);
        self.symbols.push(symbol);
        if let Some(line) = self.lines.last_mut() {
            line.items.end += 1;
        }
    }

    /// The line that has the item `at`.
    pub fn line(&self, at: usize) -> Option<&Line<'a>> {
        self.lines.get(self.lines.partition_point(|line| line.items.end <= at))
    }

    /// Where the item `at` is. A line's start stands for the line's first text.
    pub fn place_of(&self, at: usize) -> Place {
        let Some((line, item)) = self.line(at).zip(self.items.get(at)) else { return Place::default() };
        let in_block = Place { block: line.node.id.clone(), ..Place::default() };
        let in_text = |text: &Text, start, end| Place { container: text.id.clone(), start, end, ..in_block.clone() };
        match (*item, line.node.children.first()) {
            (Item::Character { text, offset, .. }, _) => in_text(text, offset, offset + 1),
            (Item::InlineNode(node), _) => Place { block: node.id.clone(), ..Place::default() },
            (Item::LineStart, Some(Child::Text(text))) => {
                in_text(text, text.start, text.start + text.plain().chars().count())
            }
            (Item::LineStart, _) => in_block,
        }
    }

    /// The empty place between the item `at` and the one before it.
    pub fn point_before(&self, at: usize) -> Place {
        let start_of = |place: Place| Place { end: place.start, ..place };
        let end_of = |place: Place| Place { start: place.end, ..place };
        let Some(previous) = at.checked_sub(1) else { return Place::default() };
        match (self.items.get(previous), self.items.get(at)) {
            (Some(Item::LineStart), _) => start_of(self.place_of(previous)),
            (Some(Item::InlineNode(_)), Some(Item::Character { .. })) => start_of(self.place_of(at)),
            _ => end_of(self.place_of(previous)),
        }
    }

    /// The block or the inline node that the item `at` is.
    pub fn block_at(&self, at: usize) -> Option<Block> {
        let line = self.line(at)?;
        match self.items.get(at)? {
            Item::InlineNode(node) => Some(describe(node, &[line.ancestors.as_slice(), &[line.node]].concat())),
            _ => Some(describe(line.node, &line.ancestors)),
        }
    }

    pub fn spans(&self, items: &Range<usize>) -> Vec<MarkedText> {
        let mut spans = Vec::<MarkedText>::new();
        for item in part(&self.items, items) {
            let Item::Character { value, marks, .. } = *item else { continue };
            match spans.last_mut().filter(|last| last.marks == *marks) {
                Some(last) => last.text.push(value),
                None => spans.push(MarkedText { text: value.into(), marks: marks.clone() }),
            }
        }
        spans
    }
}

pub(super) fn describe(node: &Node, ancestors: &[&Node]) -> Block {
    let outer = |node: &&Node| OuterBlock { kind: node.kind.clone(), attributes: node.attributes.clone() };
    Block {
        kind: node.kind.clone(),
        attributes: node.attributes.clone(),
        within: ancestors.iter().map(outer).collect(),
    }
}
