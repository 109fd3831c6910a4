//! A document to Markdown, whichever editor made it.

mod blocks;
mod delimiters;
mod escape;
mod outline;
mod table;
mod tokens;

use serde_json::Value;

use self::outline::Block;
use super::front_matter;
use crate::content::{Attributes, Node};

/// Writes `node` as Markdown that ends with a line feed, or as nothing if it has only empty paragraphs.
pub fn render(node: &Node) -> String {
    let mut outline = outline::of(node);
    let mut markdown = String::new();
    if let Some(Block::Code { language, text }) = outline.first()
        && let Some(front_matter) = front_matter::write(language, text)
    {
        outline.remove(0);
        markdown = front_matter + if outline.is_empty() { "\n" } else { "\n\n" };
    }
    blocks::write(&outline, &mut markdown);
    markdown
}

/// An attribute that is text, or else "".
fn string<'a>(attributes: &'a Attributes, key: &str) -> &'a str {
    attributes.get(key).and_then(Value::as_str).unwrap_or_default()
}

/// An attribute that is a whole number. JavaScript stores those as floats, and some editors as text.
fn number(attributes: &Attributes, key: &str) -> Option<u64> {
    let value = attributes.get(key)?;
    value.as_f64().map(|float| float as u64).or_else(|| value.as_str()?.parse().ok())
}
