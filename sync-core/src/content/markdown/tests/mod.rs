mod parsing;
mod rendering;
mod round_trip;

use serde_json::Value;

use super::{parse, render};
use crate::content::{Attributes, Child, Node, Span};

/// A node in short: `heading{level=1}("a" bold:"b")`.
fn sketch(node: &Node) -> String {
    let children = sketch_children(node);
    let children = if children.is_empty() { children } else { format!("({children})") };
    format!("{}{}{children}", node.kind, sketch_attributes(&node.attributes))
}

fn sketch_children(node: &Node) -> String {
    let child = |child: &Child| match child {
        Child::Node(node) => vec![sketch(node)],
        Child::Text(text) => text.spans.iter().map(sketch_span).collect(),
    };
    node.children.iter().flat_map(child).collect::<Vec<_>>().join(" ")
}

fn sketch_span(span: &Span) -> String {
    let marks = span.marks.iter().map(|(name, attributes)| format!("{name}{}:", sketch_attributes(attributes)));
    format!("{}'{}'", marks.collect::<String>(), span.text)
}

fn sketch_attributes(attributes: &Attributes) -> String {
    let plain = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let mut pairs: Vec<_> = attributes.iter().map(|(key, value)| format!("{key}={}", plain(value))).collect();
    pairs.sort();
    if pairs.is_empty() { String::new() } else { format!("{{{}}}", pairs.join(" ")) }
}

/// What is wrong, if `markdown` gives a document that does not survive being written and read again.
fn round_trip_fault(markdown: &str) -> Option<String> {
    let doc = parse(markdown).unwrap();
    let alone = doc.nodes().map(|block| Node::of_blocks("doc", [block.clone()]));
    std::iter::once(doc.clone()).chain(alone).find_map(|doc| {
        let written = render(&doc);
        let again = parse(&written).unwrap();
        (again != doc).then(|| format!("{markdown:?} as {written:?}\n  {:?}\n  {:?}", sketch(&doc), sketch(&again)))
    })
}
