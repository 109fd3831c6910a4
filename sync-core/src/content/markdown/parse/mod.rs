//! Markdown to a `doc` that Tiptap's schema accepts.

mod blocks;
mod definitions;
mod limits;
mod text;

use pulldown_cmark::{Options, Parser};

use self::{blocks::BlockReader, definitions::Definitions};
use super::front_matter;
use crate::{
    content::{Child, Marks, Node, encoding::with_line_feeds},
    error::RoomError,
};

/// Footnotes stay text. They are parsed only so that `[^1]: Ibid.` does not define a link.
const OPTIONS: Options = Options::ENABLE_TABLES
    .union(Options::ENABLE_TASKLISTS)
    .union(Options::ENABLE_STRIKETHROUGH)
    .union(Options::ENABLE_FOOTNOTES);

/// Reads Markdown as a `doc` with at least one block. What the document has no place for stays visible as text.
pub fn parse(markdown: &str) -> Result<Node, RoomError> {
    let mut whole = with_line_feeds(markdown.trim_start_matches('\u{FEFF}')).replace('\0', "\u{FFFD}");
    // The parser reads some last lines, such as `- [ ]`, differently if they have no line feed.
    if !whole.ends_with('\n') {
        whole.push('\n');
    }
    limits::check_before_parsing(&whole)?;

    let front = front_matter::split(&whole);
    let source = front.as_ref().map_or(whole.as_str(), |front| front.rest);
    let events = Parser::new_ext(source, OPTIONS).into_offset_iter();
    let has_definitions = events.reference_definitions().iter().next().is_some();
    let definitions = if has_definitions { Definitions::find_used(source)? } else { Definitions::default() };

    let mut reader = BlockReader::new(source, definitions);
    for (event, range) in events {
        reader.read(event, range)?;
    }
    let mut doc = reader.finish();
    if let Some(front) = front {
        let mut block = Node::new("codeBlock", Vec::new()).with("language", front.language);
        block.push_text(front.text, &Marks::new());
        doc.children.insert(0, Child::Node(block));
    }
    if doc.children.is_empty() {
        doc.children.push(Child::Node(Node::paragraph("")));
    }
    Ok(doc)
}
