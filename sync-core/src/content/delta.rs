//! Content as a Quill delta: a flat list of inserts, in which a line's format sits on the line break that ends it.

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};

use super::{Attributes, Child, Marks, Node, Text};
use crate::error::RoomError;

/// The attributes that format a line rather than its characters.
pub(crate) const LINE_FORMATS: [&str; 5] = ["header", "list", "indent", "blockquote", "code-block"];
/// Quill's own limit.
const MAX_INDENT: u64 = 8;

/// One step of a delta.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[schemars(rename = "DeltaInsert")]
pub struct Insert {
    /// Text, or an object for what is not text, such as `{"image": ADDRESS}`.
    pub insert: Value,
    #[serde(skip_serializing_if = "Attributes::is_empty")]
    pub attributes: Attributes,
}

/// The delta of a document. Every line ends with a line break.
pub fn render(doc: &Node) -> Vec<Insert> {
    let mut delta = Delta::default();
    delta.block(doc, &Attributes::new());
    delta.inserts
}

/// A document as one text, whose line breaks have the lines' formats as marks. The reverse of [`blocks`].
pub(crate) fn flatten(doc: &Node) -> Result<Text, RoomError> {
    let mut delta = Delta { keeps_whole_links: true, ..Delta::default() };
    delta.block(doc, &Attributes::new());
    let cannot_hold = |what: &str| RoomError::misfit(format!("this tier is a plain text, which cannot hold {what}"));
    if delta.table_rows > 0 {
        return Err(cannot_hold("a table"));
    }
    // The last line needs no line break, unless that has its format.
    if let Some(Insert { insert: Value::String(last), attributes }) = delta.inserts.last_mut()
        && attributes.is_empty()
    {
        last.pop();
    }
    let mut text = Text::default();
    for Insert { insert, attributes } in delta.inserts {
        let marks =
            attributes.into_iter().filter_map(|(name, value)| Some((name.clone(), mark_attributes(&name, value)?)));
        text.push(insert.as_str().ok_or_else(|| cannot_hold("an image or a rule"))?, &marks.collect());
    }
    Ok(text)
}

/// A mark's value in a delta: `true`, a link's address, or its attributes.
pub(crate) fn mark_value(name: &str, attributes: &Attributes) -> Value {
    match attributes.get(if name == "link" { "href" } else { "value" }) {
        Some(only) if attributes.len() == 1 => only.clone(),
        _ if attributes.is_empty() => Value::Bool(true),
        _ => attributes.clone().into(),
    }
}

/// The reverse of [`mark_value`]. `None` if the value turns the mark off.
pub(crate) fn mark_attributes(name: &str, value: Value) -> Option<Attributes> {
    let only = |key: &str, value| Attributes::from_iter([(key.to_owned(), value)]);
    match value {
        Value::Null | Value::Bool(false) => None,
        Value::Bool(true) => Some(Attributes::new()),
        Value::Object(attributes) => Some(attributes.into_iter().filter(|(_, value)| !value.is_null()).collect()),
        Value::String(_) if name == "link" => Some(only("href", value)),
        other => Some(only("value", other)),
    }
}

#[derive(Default)]
struct Delta {
    inserts: Vec<Insert>,
    table_rows: usize,
    /// Otherwise a link is its address alone, as Quill has it.
    keeps_whole_links: bool,
}

impl Delta {
    fn text(&mut self, text: &str, attributes: Attributes) {
        match self.inserts.last_mut() {
            _ if text.is_empty() => {}
            Some(Insert { insert: Value::String(last), attributes: same }) if *same == attributes => {
                last.push_str(text)
            }
            _ => self.inserts.push(Insert { insert: text.into(), attributes }),
        }
    }

    /// `outer` is the format that the blocks around `node` give to its lines.
    fn block(&mut self, node: &Node, outer: &Attributes) {
        let mut format = outer.clone();
        let mut set = |key: &str, value: Value| format.insert(key.to_owned(), value);
        let attribute = |key: &str| node.attributes.get(key).cloned();
        if node.is_list() && outer.contains_key("list") {
            set("indent", json!(outer.get("indent").and_then(Value::as_u64).unwrap_or(0) + 1));
        }
        match node.standard_kind() {
            "heading" => set("header", attribute("level").unwrap_or(json!(1))),
            "codeBlock" => set("code-block", attribute("language").unwrap_or(json!(true))),
            "blockquote" => set("blockquote", json!(true)),
            "bulletList" | "taskList" => set("list", json!("bullet")),
            "orderedList" => set("list", json!("ordered")),
            "taskItem" if attribute("checked") == Some(json!(true)) => set("list", json!("checked")),
            "taskItem" => set("list", json!("unchecked")),
            "tableRow" => {
                self.table_rows += 1;
                set("table", json!(format!("row-{}", self.table_rows)))
            }
            _ => None,
        };
        if node.is_textblock() {
            self.textblock(node, &format);
        } else if node.children.is_empty() && node.kind != "doc" {
            self.embed(node);
            self.text("\n", format);
        } else {
            node.nodes().for_each(|block| self.block(block, &format));
        }
    }

    fn textblock(&mut self, node: &Node, format: &Attributes) {
        for child in &node.children {
            match child {
                Child::Node(node) if node.standard_kind() == "hardBreak" => self.text("\n", format.clone()),
                Child::Node(node) => self.embed(node),
                Child::Text(text) => self.marked_text(text, format),
            }
        }
        self.text("\n", format.clone());
    }

    fn marked_text(&mut self, text: &Text, format: &Attributes) {
        for span in &text.spans {
            for (index, line) in span.text.split('\n').enumerate() {
                if index > 0 {
                    self.text("\n", format.clone());
                }
                self.text(line, span.marks.iter().map(|(name, mark)| (name.clone(), self.mark(name, mark))).collect());
            }
        }
    }

    fn mark(&self, name: &str, attributes: &Attributes) -> Value {
        let address = attributes.get("href").filter(|_| name == "link" && !self.keeps_whole_links);
        address.cloned().unwrap_or_else(|| mark_value(name, attributes))
    }

    fn embed(&mut self, node: &Node) {
        let mut attributes = node.attributes.clone();
        let insert = match node.standard_kind() {
            "image" => json!({ "image": attributes.remove("src") }),
            "horizontalRule" => json!({ "divider": true }),
            kind => json!({ kind: std::mem::take(&mut attributes) }),
        };
        self.inserts.push(Insert { insert, attributes });
    }
}

/// One line of a flat text, and the marks on the line break that ends it.
struct Line {
    text: Text,
    format: Marks,
}

/// The blocks that the lines of a flat text stand for.
pub(crate) fn blocks(text: &Text) -> Vec<Node> {
    let mut doc = Node::new("doc", Vec::new());
    for line in lines(text) {
        if let Some(parent) = parent_of_line(&mut doc, &line.format) {
            add_line(parent, line);
        }
    }
    doc.nodes().cloned().collect()
}

fn lines(text: &Text) -> Vec<Line> {
    let starting_at = |start| Text { id: text.id.clone(), start, spans: Vec::new() };
    let mut lines = Vec::new();
    let mut line = starting_at(0);
    let mut at = 0;
    for span in &text.spans {
        for (index, part) in span.text.split('\n').enumerate() {
            if index > 0 {
                at += 1;
                lines.push(Line { text: std::mem::replace(&mut line, starting_at(at)), format: span.marks.clone() });
            }
            line.push(part, &span.marks);
            at += part.chars().count();
        }
    }
    lines.push(Line { text: line, format: Marks::new() });
    lines
}

/// The innermost of the quotes and list items that a line with that format lies in.
fn parent_of_line<'a>(doc: &'a mut Node, format: &Marks) -> Option<&'a mut Node> {
    let value = |key: &str| format.get(key).map(|mark| mark_value(key, mark));
    let outer = if format.contains_key("blockquote") { continued(doc, "blockquote")? } else { doc };
    let Some(list) = value("list") else { return Some(outer) };
    let indent = value("indent").and_then(|indent| indent.as_u64()).unwrap_or(0);
    new_item(outer, list.as_str().unwrap_or_default(), indent.min(MAX_INDENT))
}

fn add_line(parent: &mut Node, Line { text, format }: Line) {
    let value = |key: &str| format.get(key).map(|mark| mark_value(key, mark));
    let block = match (value("code-block"), value("header")) {
        (Some(Value::String(language)), _) => Node::new("codeBlock", Vec::new()).with("language", language),
        (Some(_), _) => Node::new("codeBlock", Vec::new()),
        (None, Some(level)) => Node::new("heading", Vec::new()).with("level", level),
        (None, None) => Node::new("paragraph", Vec::new()),
    };
    match parent.children.last_mut() {
        Some(Child::Node(Node { kind, attributes, children, .. }))
            if block.kind == "codeBlock" && *kind == block.kind && *attributes == block.attributes =>
        {
            if let Some(Child::Text(code)) = children.last_mut() {
                code.push("\n", &Marks::new());
                text.spans.iter().for_each(|span| code.push(&span.text, &span.marks));
            }
        }
        _ => parent.children.push(Child::Node(Node { children: vec![Child::Text(text)], ..block })),
    }
}

/// Adds an item to the list that `parent` ends with, `indent` lists deep.
fn new_item<'a>(parent: &'a mut Node, style: &str, indent: u64) -> Option<&'a mut Node> {
    let ends_with_list = parent.nodes().next_back().is_some_and(Node::is_list);
    if indent > 0 && ends_with_list {
        return new_item(last_node(last_node(parent)?)?, style, indent - 1);
    }
    let (list_kind, item) = match style {
        "ordered" => ("orderedList", Node::new("listItem", Vec::new())),
        "checked" | "unchecked" => ("taskList", Node::new("taskItem", Vec::new()).with("checked", style == "checked")),
        _ => ("bulletList", Node::new("listItem", Vec::new())),
    };
    let list = continued(parent, list_kind)?;
    list.children.push(Child::Node(item));
    last_node(list)
}

/// The last child of `parent` if it is of that kind, or else a new one.
fn continued<'a>(parent: &'a mut Node, kind: &str) -> Option<&'a mut Node> {
    if parent.nodes().next_back().is_none_or(|last| last.kind != kind) {
        parent.children.push(Child::Node(Node::new(kind, Vec::new())));
    }
    last_node(parent)
}

fn last_node(parent: &mut Node) -> Option<&mut Node> {
    match parent.children.last_mut()? {
        Child::Node(last) => Some(last),
        Child::Text(_) => None,
    }
}
