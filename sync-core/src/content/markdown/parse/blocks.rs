//! Turns the parser's events into a tree of blocks. Open containers are on a list, so nesting takes no stack.

use std::{mem, ops::Range};

use pulldown_cmark::{Alignment, CodeBlockKind, Event, LinkType, Tag, TagEnd};

use super::{
    definitions::Definitions,
    limits::{self, Budget, MAX_DEPTH},
    text::TextReader,
};
use crate::{
    content::{Child, Marks, Node, Span, Text},
    error::RoomError,
};

/// A footnote's blocks are collected in a node of this kind, and then moved out of it.
const FOOTNOTE: &str = "footnote";

/// Reads events, and builds the `doc`.
pub(super) struct BlockReader<'a> {
    source: &'a str,
    definitions: Definitions,
    budget: Budget,
    /// The innermost open node.
    current: Node,
    /// The nodes around `current`, from the `doc` inwards.
    outer: Vec<Node>,
    /// The text that is being read. In a tight list no event begins or ends its paragraph.
    text: Option<TextReader>,
    /// Up to where the source is accounted for.
    covered: usize,
    /// Those of the open table's columns.
    alignments: Vec<Alignment>,
    /// Where the open table row ends in the source.
    row_end: usize,
}

impl<'a> BlockReader<'a> {
    pub fn new(source: &'a str, definitions: Definitions) -> Self {
        Self {
            source,
            definitions,
            budget: Budget::new(source),
            current: Node::new("doc", Vec::new()),
            outer: Vec::new(),
            text: None,
            covered: 0,
            alignments: Vec::new(),
            row_end: 0,
        }
    }

    pub fn read(&mut self, event: Event<'_>, range: Range<usize>) -> Result<(), RoomError> {
        if !matches!(event, Event::Text(_) | Event::End(_)) {
            self.budget.spend_element()?;
        }
        match event {
            Event::Start(tag) if !is_inline(tag.to_end()) => self.start_block(tag, range)?,
            Event::End(tag) if !is_inline(tag) => self.end_block(tag, range),
            Event::Rule => {
                self.catch_up(range.start);
                self.append(Node::new("horizontalRule", Vec::new()));
                self.covered = range.end;
            }
            Event::TaskListMarker(checked) => {
                self.mark_task(checked);
                self.covered = self.covered.max(range.end);
            }
            Event::Text(code) if self.current.kind == "codeBlock" => self.current.push_text(&code, &Marks::new()),
            Event::Html(html) if range.end >= self.covered => {
                self.read_inline(Event::Html(html.trim_end_matches('\n').into()), range)?;
            }
            inline => self.read_inline(inline, range)?,
        }
        Ok(())
    }

    pub fn finish(mut self) -> Node {
        self.catch_up(self.source.len());
        self.current
    }

    fn read_inline(&mut self, event: Event<'_>, range: Range<usize>) -> Result<(), RoomError> {
        if self.text.is_none() {
            self.catch_up(range.start);
        }
        // The range of `[label][]` leaves out the second pair of brackets.
        let is_collapsed = matches!(
            event,
            Event::Start(
                Tag::Link { link_type: LinkType::Collapsed, .. } | Tag::Image { link_type: LinkType::Collapsed, .. }
            )
        );
        self.covered = self.covered.max(range.end + if is_collapsed { 2 } else { 0 });
        let text = self.text.get_or_insert_default();
        text.read(event);
        self.budget.spend_address(text.link_size())
    }

    fn start_block(&mut self, tag: Tag<'_>, range: Range<usize>) -> Result<(), RoomError> {
        let node = |kind| Node::new(kind, Vec::new());
        match tag {
            Tag::BlockQuote(_) => self.open_container(node("blockquote"), range.start)?,
            Tag::List(None) => self.open_container(node("bulletList"), range.start)?,
            Tag::List(Some(start)) => self.open_container(node("orderedList").with("start", start), range.start)?,
            Tag::Item => self.open(node("listItem")),
            Tag::FootnoteDefinition(label) => {
                self.open_container(node(FOOTNOTE), range.start)?;
                self.append(Node::paragraph(&format!("[^{label}]:")));
                let label_length = self.source.get(range.clone()).and_then(|footnote| footnote.find("]:"));
                self.covered = range.start + label_length.unwrap_or(0);
            }
            Tag::Paragraph | Tag::HtmlBlock => self.open_textblock(node("paragraph"), range),
            Tag::Heading { level, .. } => self.open_textblock(node("heading").with("level", level as u8), range),
            Tag::CodeBlock(CodeBlockKind::Fenced(info)) if !info.is_empty() => {
                self.open_leaf(node("codeBlock").with("language", &*info), range);
            }
            Tag::CodeBlock(_) => self.open_leaf(node("codeBlock"), range),
            Tag::Table(alignments) => {
                self.alignments = alignments;
                self.open_leaf(node("table"), range);
            }
            Tag::TableHead | Tag::TableRow => {
                self.row_end = range.end;
                self.open(node("tableRow"));
            }
            Tag::TableCell => self.open_cell(),
            _ => self.open(node("paragraph")),
        }
        Ok(())
    }

    fn end_block(&mut self, tag: TagEnd, range: Range<usize>) {
        match tag {
            TagEnd::BlockQuote(_) | TagEnd::Item | TagEnd::FootnoteDefinition => self.catch_up(range.end),
            TagEnd::TableCell => self.end_cell(range.end),
            _ => {}
        }
        if let Some(text) = self.text.take() {
            text.finish(&mut self.current);
        }
        let Some(parent) = self.outer.pop() else { return };
        let node = mem::replace(&mut self.current, parent);
        match tag {
            TagEnd::List(_) => split_by_tasks(node).into_iter().for_each(|list| self.append(list)),
            TagEnd::FootnoteDefinition => self.current.children.extend(footnote_blocks(node)),
            TagEnd::Item if self.current.kind == "orderedList" => {
                self.append(numbered_item(with_paragraph_first(node)))
            }
            TagEnd::Item => self.append(with_paragraph_first(node)),
            TagEnd::BlockQuote(_) if node.children.is_empty() => self.append(with_paragraph_first(node)),
            TagEnd::CodeBlock => self.append(without_last_line_feed(node)),
            TagEnd::Table => self.append(without_empty_header(node)),
            _ => self.append(node),
        }
    }

    fn append(&mut self, node: Node) {
        self.current.children.push(Child::Node(node));
    }

    fn open(&mut self, node: Node) {
        self.outer.push(mem::replace(&mut self.current, node));
    }

    fn open_container(&mut self, node: Node, start: usize) -> Result<(), RoomError> {
        // After a tab, the parser lets a list begin up to three bytes early, which may be in the line before.
        let early = self.source.as_bytes().iter().skip(start).take(3).position(|byte| *byte == b'\n');
        self.catch_up(start + early.filter(|_| node.is_list()).unwrap_or(0));
        if self.outer.len() + usize::from(node.is_list()) >= MAX_DEPTH {
            return Err(limits::too_deep());
        }
        self.open(node);
        Ok(())
    }

    fn open_leaf(&mut self, node: Node, range: Range<usize>) {
        self.catch_up(range.start);
        self.covered = range.end;
        self.open(node);
    }

    fn open_textblock(&mut self, node: Node, range: Range<usize>) {
        // A task's box comes before its paragraph in the source, but is reported within it.
        if self.source.get(self.covered..range.start).is_some_and(|gap| !gap.contains("]:")) {
            self.covered = range.start;
        }
        self.open_leaf(node, range);
        self.text = Some(TextReader::default());
    }

    /// Ends the paragraph of a tight list, and keeps the unused definitions that come before `offset`.
    fn catch_up(&mut self, offset: usize) {
        self.end_paragraph();
        if offset <= self.covered {
            return;
        }
        let lines = self.definitions.unused_lines(self.source, self.covered..offset);
        self.covered = offset;
        if !lines.is_empty() {
            self.text.get_or_insert_default().push_text(&lines.join("\n"));
            self.end_paragraph();
        }
    }

    fn end_paragraph(&mut self) {
        if let Some(text) = self.text.take() {
            let mut paragraph = Node::paragraph("");
            text.finish(&mut paragraph);
            self.append(paragraph);
        }
    }

    fn mark_task(&mut self, checked: bool) {
        let mut open = std::iter::once(&mut self.current).chain(self.outer.iter_mut().rev());
        if let Some(item) = open.find(|node| node.kind == "listItem") {
            "taskItem".clone_into(&mut item.kind);
            item.attributes.insert("checked".to_owned(), checked.into());
        }
    }

    fn open_cell(&mut self) {
        let is_header = self.outer.last().is_some_and(|table| table.children.is_empty());
        let cell = Node::new(if is_header { "tableHeader" } else { "tableCell" }, Vec::new());
        self.open(match self.alignments.get(self.current.children.len()) {
            Some(Alignment::Left) => cell.with("align", "left"),
            Some(Alignment::Center) => cell.with("align", "center"),
            Some(Alignment::Right) => cell.with("align", "right"),
            Some(Alignment::None) | None => cell,
        });
        self.text = Some(TextReader::default());
    }

    /// The parser drops the cells that the header has no column for. They stay as text in the last cell.
    fn end_cell(&mut self, end: usize) {
        let is_last = self.outer.last().is_some_and(|row| row.children.len() + 1 == self.alignments.len());
        let rest = self.source.get(end..self.row_end).filter(|_| is_last).unwrap_or_default();
        let surplus = rest.trim_end_matches(|c: char| c == '|' || c.is_ascii_whitespace());
        if let Some(text) = self.text.as_mut().filter(|_| !surplus.is_empty()) {
            let escaped_pipe = if surplus.ends_with('\\') && rest.contains("\\|") { "|" } else { "" };
            text.push_text(&format!(" {surplus}{escaped_pipe}").replace("\\|", "|"));
        }
        self.end_paragraph();
    }
}

fn is_inline(tag: TagEnd) -> bool {
    matches!(tag, TagEnd::Emphasis | TagEnd::Strong | TagEnd::Strikethrough | TagEnd::Link | TagEnd::Image)
}

fn with_paragraph_first(mut node: Node) -> Node {
    if node.nodes().next().is_none_or(|first| first.kind != "paragraph") {
        node.children.insert(0, Child::Node(Node::paragraph("")));
    }
    node
}

/// A task list holds only tasks, so a list that has both kinds of item becomes several lists.
fn split_by_tasks(list: Node) -> Vec<Node> {
    let mut lists: Vec<Node> = Vec::new();
    for item in list.children {
        let is_task = item.as_node().is_some_and(|item| item.kind == "taskItem");
        let kind = if is_task { "taskList" } else { &list.kind };
        match lists.last_mut() {
            Some(last) if last.kind == kind => last.children.push(item),
            _ => lists.push(Node { attributes: list.attributes.clone(), ..Node::new(kind, vec![item]) }),
        }
    }
    lists
}

/// A task list has no numbers, so a numbered item keeps its box as text.
fn numbered_item(mut item: Node) -> Node {
    if let Some(checked) = item.attributes.remove("checked")
        && let Some(Child::Node(paragraph)) = item.children.first_mut()
    {
        prepend(paragraph, if checked == true { "[x]" } else { "[ ]" });
    }
    Node::new("listItem", item.children)
}

/// The first block of `footnote` is its label, which joins the paragraph that follows.
fn footnote_blocks(mut footnote: Node) -> Vec<Child> {
    if let [Child::Node(label), Child::Node(first), ..] = footnote.children.as_mut_slice()
        && first.kind == "paragraph"
    {
        label.spans().for_each(|span| prepend(first, &span.text));
        footnote.children.remove(0);
    }
    footnote.children
}

/// Puts `word` and a space before the content of `paragraph`.
fn prepend(paragraph: &mut Node, word: &str) {
    let content = mem::take(&mut paragraph.children);
    paragraph.push_text(word, &Marks::new());
    if !content.is_empty() {
        paragraph.push_text(" ", &Marks::new());
    }
    for child in content {
        match child {
            Child::Text(text) => text.spans.iter().for_each(|span| paragraph.push_text(&span.text, &span.marks)),
            Child::Node(_) => paragraph.children.push(child),
        }
    }
}

fn without_last_line_feed(mut block: Node) -> Node {
    if let Some(Child::Text(Text { spans, .. })) = block.children.pop() {
        for Span { text, marks } in spans {
            block.push_text(text.strip_suffix('\n').unwrap_or(&text), &marks);
        }
    }
    block
}

/// Markdown needs a header row, so an empty one is how a table without a header is written.
fn without_empty_header(mut table: Node) -> Node {
    let has_header = table.nodes().take(1).flat_map(Node::nodes).flat_map(Node::nodes).any(|p| !p.children.is_empty());
    if !has_header && table.children.len() > 1 {
        table.children.remove(0);
    }
    table
}
