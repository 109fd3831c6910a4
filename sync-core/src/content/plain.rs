//! Content as plain text: one line for each paragraph, heading or cell.

use serde_json::Value;

use super::{Child, Node};

/// The text of `node` and of all below it.
pub fn render(node: &Node) -> String {
    lines(node).join("\n")
}

/// A document with a paragraph for each line.
pub fn parse(text: &str) -> Node {
    Node::of_blocks("doc", text.split('\n').map(Node::paragraph))
}

/// A paragraph for each line that is not blank.
pub(crate) fn paragraphs(text: &str) -> Vec<Node> {
    text.lines().filter(|line| !line.trim().is_empty()).map(Node::paragraph).collect()
}

/// One for each textblock. Such a line may have line breaks of its own.
pub(crate) fn lines(node: &Node) -> Vec<String> {
    if node.is_textblock() { vec![line(node)] } else { node.nodes().flat_map(lines).collect() }
}

fn line(textblock: &Node) -> String {
    let part = |child: &Child| match child {
        Child::Text(text) => text.plain(),
        Child::Node(node) => inline_text(node),
    };
    textblock.children.iter().map(part).collect()
}

/// What stands for a node within a line: an image's description, or a mention's label.
pub fn inline_text(node: &Node) -> String {
    if node.standard_kind() == "hardBreak" {
        return "\n".to_owned();
    }
    let label = ["label", "text", "alt", "id"].iter().find_map(|key| node.attributes.get(*key).and_then(Value::as_str));
    label.map_or_else(|| line(node), str::to_owned)
}
