//! Lays out blocks: the markers and indents of quotes and lists, and the blank lines between blocks.

use super::{
    escape,
    outline::{Block, Item, List},
};

/// A list's numbers have at most nine digits.
const MAX_NUMBER: u64 = 999_999_999;

pub(super) fn write(blocks: &[Block], output: &mut String) {
    Writer { output, indent: String::new(), markers: String::new() }.write_blocks(blocks, Spacing::Loose);
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Spacing {
    /// A blank line separates the blocks.
    Loose,
    Tight,
}

struct Writer<'a> {
    output: &'a mut String,
    /// What continues the open quotes and items.
    indent: String,
    /// What the next line begins with instead of `indent`, if it is the first of an item.
    markers: String,
}

impl Writer<'_> {
    fn write_blocks(&mut self, blocks: &[Block], spacing: Spacing) {
        let mut previous: Option<&Block> = None;
        let mut is_alternate = false;
        for block in blocks {
            if previous.is_some() && spacing == Spacing::Loose {
                self.write_lines("");
            }
            // Two lists in a row would be read as one, unless their markers differ.
            is_alternate = !is_alternate && previous.is_some_and(|previous| would_join(previous, block));
            match block {
                Block::Paragraph(text) | Block::Written(text) => self.write_lines(text),
                Block::Code { language, text } => self.write_code(language, text),
                Block::Quote(blocks) => self.write_quote(blocks),
                Block::List(list) => self.write_list(list, is_alternate),
            }
            previous = Some(block);
        }
    }

    fn write_lines(&mut self, text: &str) {
        for line in text.split('\n') {
            let prefix = if self.markers.is_empty() { &self.indent } else { &self.markers };
            self.output.push_str(if line.is_empty() { prefix.trim_end() } else { prefix });
            self.output.push_str(line);
            self.output.push('\n');
            self.markers.clear();
        }
    }

    fn write_code(&mut self, language: &str, text: &str) {
        let fence = "`".repeat(escape::longest_backtick_run(text).max(2) + 1);
        self.write_lines(&format!("{fence}{}", escape::info_string(language)));
        if !text.is_empty() {
            self.write_lines(text);
        }
        self.write_lines(&fence);
    }

    fn write_quote(&mut self, blocks: &[Block]) {
        let outer = self.indent.len();
        self.indent.push_str("> ");
        if blocks.is_empty() {
            self.write_lines("");
        }
        self.write_blocks(blocks, Spacing::Loose);
        self.indent.truncate(outer);
    }

    fn write_list(&mut self, list: &List, is_alternate: bool) {
        let is_tight = list.items.iter().all(needs_no_blank_line);
        let spacing = if is_tight { Spacing::Tight } else { Spacing::Loose };
        for (index, item) in (0..).zip(&list.items) {
            if index > 0 && !is_tight {
                self.write_lines("");
            }
            let number = list.start.map(|start| start.saturating_add(index).min(MAX_NUMBER));
            let marker = match (number, is_alternate) {
                (None, false) => "- ".to_owned(),
                (None, true) => "* ".to_owned(),
                (Some(number), false) => format!("{number}. "),
                (Some(number), true) => format!("{number}) "),
            };
            self.write_item(item, &marker, spacing);
        }
    }

    fn write_item(&mut self, item: &Item, marker: &str, spacing: Spacing) {
        let checkbox = item.checked.map_or("", |checked| if checked { "[x] " } else { "[ ] " });
        self.markers = format!("{}{marker}{checkbox}", self.indent);
        let outer = self.indent.len();
        self.indent.push_str(&" ".repeat(marker.len()));
        // On the marker's own line, a rule or an empty list would make a rule of the whole line.
        if !item.starts_with_paragraph() {
            self.write_lines("");
        }
        self.write_blocks(&item.blocks, spacing);
        self.indent.truncate(outer);
    }
}

fn would_join(first: &Block, second: &Block) -> bool {
    let (Block::List(first), Block::List(second)) = (first, second) else { return false };
    let is_task = |item: Option<&Item>| item.is_some_and(|item| item.checked.is_some());
    match (first.start, second.start) {
        (Some(_), Some(_)) => true,
        (None, None) => is_task(first.items.last()) == is_task(second.items.first()),
        _ => false,
    }
}

fn needs_no_blank_line(item: &Item) -> bool {
    item.blocks.array_windows().all(|pair| match pair {
        [Block::List(_), Block::List(list)] | [Block::Paragraph(_), Block::List(list)] => interrupts_paragraph(list),
        _ => false,
    })
}

fn interrupts_paragraph(list: &List) -> bool {
    let has_first_line = |item: &Item| item.checked.is_some() || item.starts_with_paragraph();
    list.start.is_none_or(|start| start == 1) && list.items.first().is_some_and(has_first_line)
}
