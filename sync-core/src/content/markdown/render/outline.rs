//! Reduces any tree of nodes to the blocks that Markdown has, with their text already written.

use std::{mem, rc::Rc};

use serde_json::Value;

use super::{
    escape::{self, Position},
    number, string, table,
};
use crate::content::{
    Child, Marks, Node,
    encoding::with_line_feeds,
    markdown::{
        inline::{Content, Emphasis, Image, Line, Style, Target},
        is_safe_address,
    },
    plain, standard_mark,
};

pub(super) enum Block {
    /// A paragraph, as Markdown.
    Paragraph(String),
    /// A heading, a rule or a table, as Markdown.
    Written(String),
    Code {
        language: String,
        text: String,
    },
    Quote(Vec<Block>),
    List(List),
}

pub(super) struct List {
    /// The first number, if it has numbers.
    pub start: Option<u64>,
    pub items: Vec<Item>,
}

pub(super) struct Item {
    /// `None` if it is no task.
    pub checked: Option<bool>,
    pub blocks: Vec<Block>,
}

impl Item {
    pub fn starts_with_paragraph(&self) -> bool {
        matches!(self.blocks.first(), Some(Block::Paragraph(_)))
    }
}

pub(super) fn of(node: &Node) -> Vec<Block> {
    let mut blocks = Vec::new();
    add_block(node, &mut blocks);
    blocks
}

fn add_block(node: &Node, blocks: &mut Vec<Block>) {
    match node.standard_kind() {
        "heading" => blocks.push(heading(node)),
        "codeBlock" => blocks.push(code_block(node)),
        "horizontalRule" if node.children.is_empty() => blocks.push(Block::Written("---".to_owned())),
        "blockquote" => blocks.push(Block::Quote(children(node))),
        "table" if table::is_regular(node) => blocks.push(Block::Written(table::write(node))),
        "listItem" | "taskItem" => blocks.push(Block::List(List { start: None, items: vec![item(node)] })),
        _ if node.is_list() && !node.is_textblock() => blocks.extend(list(node)),
        _ if node.children.is_empty() => add_paragraph(flattened(node), blocks),
        _ => blocks.extend(children(node)),
    }
}

fn children(parent: &Node) -> Vec<Block> {
    let is_textblock = parent.is_textblock();
    let mut blocks = Vec::new();
    let mut line = Line::default();
    let mut follows_item = false;
    for child in &parent.children {
        match child {
            Child::Node(node) if !is_textblock || is_block(node) => {
                add_paragraph(mem::take(&mut line), &mut blocks);
                // A tree of blocks may have items with no list around them.
                match blocks.last_mut() {
                    Some(Block::List(list)) if follows_item && node.is_item() => list.items.push(item(node)),
                    _ => add_block(node, &mut blocks),
                }
            }
            _ => add_inline(child, &mut line),
        }
        follows_item = child.as_node().is_some_and(Node::is_item);
    }
    add_paragraph(line, &mut blocks);
    blocks
}

/// Whether it is a block even when it stands among text.
fn is_block(node: &Node) -> bool {
    let kind = node.standard_kind();
    node.is_list()
        || node.is_item()
        || matches!(kind, "paragraph" | "heading" | "codeBlock" | "blockquote" | "horizontalRule" | "table")
}

fn add_paragraph(line: Line, blocks: &mut Vec<Block>) {
    if !line.is_empty() {
        blocks.push(Block::Paragraph(escape::write_line(line, Position::Paragraph)));
    }
}

fn heading(node: &Node) -> Block {
    let marker = "#".repeat(number(&node.attributes, "level").unwrap_or(1).clamp(1, 6) as usize);
    let text = escape::write_line(flattened(node), Position::Heading);
    Block::Written(if text.is_empty() { marker } else { format!("{marker} {text}") })
}

fn code_block(node: &Node) -> Block {
    let language = ["language", "params"].map(|key| string(&node.attributes, key)).into_iter().find(|s| !s.is_empty());
    let text = with_line_feeds(&plain::render(node)).replace('\0', "\u{FFFD}");
    Block::Code { language: language.unwrap_or_default().to_owned(), text }
}

fn list(node: &Node) -> Option<Block> {
    let is_ordered =
        node.standard_kind() == "orderedList" || node.attributes.get("ordered") == Some(&Value::Bool(true));
    let start = number(&node.attributes, "start").or_else(|| number(&node.attributes, "order")).unwrap_or(1);
    let items: Vec<Item> = node.nodes().map(item).collect();
    (!items.is_empty()).then(|| Block::List(List { start: is_ordered.then_some(start), items }))
}

fn item(node: &Node) -> Item {
    let checked = node.attributes.get("checked").and_then(Value::as_bool);
    let checked = checked.or((node.standard_kind() == "taskItem").then_some(false));
    Item { checked, blocks: if node.is_item() { children(node) } else { of(node) } }
}

/// All that is in `node` as one line, with a hard break between its blocks.
pub(super) fn flattened(node: &Node) -> Line {
    let mut line = Line::default();
    if node.is_textblock() {
        node.children.iter().for_each(|child| add_inline(child, &mut line));
    } else if node.standard_kind() == "image" {
        add_image(node, &mut line);
    } else if node.children.is_empty() {
        // The `id` of a block is not something that its readers see.
        let label = ["label", "text"].map(|key| string(&node.attributes, key)).into_iter().find(|s| !s.is_empty());
        line.push_text(label.unwrap_or_default(), &Style::default());
    } else {
        for block in node.nodes() {
            let part = flattened(block);
            if !line.is_empty() && !part.is_empty() {
                line.push_leaf(Content::HardBreak);
            }
            line.append(part);
        }
    }
    line
}

fn add_inline(child: &Child, line: &mut Line) {
    match child {
        Child::Text(text) => text.spans.iter().for_each(|span| add_text(&span.text, &style(&span.marks), line)),
        Child::Node(node) if node.standard_kind() == "image" => add_image(node, line),
        Child::Node(node) if node.children.is_empty() => add_text(&plain::inline_text(node), &Style::default(), line),
        Child::Node(node) => {
            if is_block(node) && !line.is_empty() {
                line.push_leaf(Content::HardBreak);
            }
            line.append(flattened(node));
        }
    }
}

fn add_text(text: &str, style: &Style, line: &mut Line) {
    // A code span has no way to write a carriage return.
    let text = if style.code { with_line_feeds(text) } else { text.into() };
    line.push_text(&text, style);
}

fn add_image(node: &Node, line: &mut Line) {
    let alt = string(&node.attributes, "alt").to_owned();
    let address = string(&node.attributes, "src").to_owned();
    let source = Target { address, title: string(&node.attributes, "title").to_owned() };
    if is_safe_address(&source.address) {
        line.push_leaf(Content::Image(Box::new(Image { alt, source })));
    } else {
        line.push_text(&format!("![{alt}{}", source.as_text()), &Style::default());
    }
}

fn style(marks: &Marks) -> Style {
    let mut style = Style::default();
    for (name, attributes) in marks {
        match standard_mark(name) {
            "code" => style.code = true,
            "link" => {
                let address = attributes.get("href").and_then(Value::as_str).filter(|href| is_safe_address(href));
                let title = string(attributes, "title").to_owned();
                style.link = address.map(|address| Rc::new(Target { address: address.to_owned(), title }));
            }
            other => Emphasis::ALL.into_iter().filter(|known| known.name() == other).for_each(|known| style.add(known)),
        }
    }
    style
}
