//! A tree of blocks and marked text, as ProseMirror has one. Every shape is read into it.

use std::{collections::BTreeMap, ops::Range};

use serde_json::Value;

use super::names::standard_kind;

/// The attributes of a node or of a mark.
pub type Attributes = serde_json::Map<String, Value>;

/// The marks on some text, by name. A mark such as `bold` has no attributes.
pub type Marks = BTreeMap<String, Attributes>;

/// A block, such as a paragraph, or something in a line that is not text, such as an image.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Node {
    /// The ID of the container or the tree node that stores it. `None` for what is not stored, or not by itself.
    pub id: Option<String>,
    pub kind: String,
    pub attributes: Attributes,
    pub children: Vec<Child>,
}

/// One part of a node.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Child {
    Node(Node),
    Text(Text),
}

/// Text that no node interrupts.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Text {
    /// The ID of the LoroText that stores it.
    pub id: Option<String>,
    /// Where it begins in that LoroText, in Unicode code points. Only the lines of a plain text begin later than 0.
    pub start: usize,
    pub spans: Vec<Span>,
}

/// Text whose marks are all alike.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Span {
    pub text: String,
    pub marks: Marks,
}

impl Node {
    pub fn new(kind: &str, children: Vec<Child>) -> Self {
        Self { id: None, kind: kind.to_owned(), attributes: Attributes::new(), children }
    }

    /// A node whose children are all nodes.
    pub fn of_blocks(kind: &str, blocks: impl IntoIterator<Item = Self>) -> Self {
        Self::new(kind, blocks.into_iter().map(Child::Node).collect())
    }

    /// A paragraph with no marks.
    pub fn paragraph(text: &str) -> Self {
        let mut paragraph = Self::new("paragraph", Vec::new());
        paragraph.push_text(text, &Marks::new());
        paragraph
    }

    pub fn with(mut self, attribute: &str, value: impl Into<Value>) -> Self {
        self.attributes.insert(attribute.to_owned(), value.into());
        self
    }

    /// Its kind under Tiptap's name, if it has another editor's name for it.
    pub fn standard_kind(&self) -> &str {
        standard_kind(&self.kind)
    }

    /// Whether it holds a line of text, as a paragraph does, rather than blocks.
    pub fn is_textblock(&self) -> bool {
        matches!(self.standard_kind(), "paragraph" | "heading" | "codeBlock")
            || self.children.iter().any(|child| matches!(child, Child::Text(_)))
    }

    pub fn is_list(&self) -> bool {
        matches!(self.standard_kind(), "bulletList" | "orderedList" | "taskList")
    }

    /// Whether it is an item of a list.
    pub fn is_item(&self) -> bool {
        matches!(self.standard_kind(), "listItem" | "taskItem")
    }

    /// A copy that is stored nowhere yet.
    pub(crate) fn without_ids(mut self) -> Self {
        self.id = None;
        for child in &mut self.children {
            match child {
                Child::Node(below) => *below = std::mem::take(below).without_ids(),
                Child::Text(text) => text.id = None,
            }
        }
        self
    }

    /// Whether it is a paragraph with nothing in it.
    pub fn is_blank(&self) -> bool {
        self.kind == "paragraph" && self.nodes().next().is_none() && self.spans().next().is_none()
    }

    /// The children that are nodes.
    pub fn nodes(&self) -> impl DoubleEndedIterator<Item = &Self> {
        self.children.iter().filter_map(Child::as_node)
    }

    /// Itself and every node below it, in reading order.
    pub fn descendants(&self) -> impl Iterator<Item = &Self> {
        let mut open = vec![self];
        std::iter::from_fn(move || {
            let node = open.pop()?;
            open.extend(node.nodes().rev());
            Some(node)
        })
    }

    /// The spans of its own texts.
    pub fn spans(&self) -> impl Iterator<Item = &Span> {
        self.children.iter().filter_map(Child::as_text).flat_map(|text| &text.spans)
    }

    /// Appends text, and joins it to the text that the node ends with.
    pub fn push_text(&mut self, text: &str, marks: &Marks) {
        match self.children.last_mut() {
            _ if text.is_empty() => {}
            Some(Child::Text(last)) => last.push(text, marks),
            _ => {
                let spans = vec![Span { text: text.to_owned(), marks: marks.clone() }];
                self.children.push(Child::Text(Text { spans, ..Text::default() }));
            }
        }
    }
}

impl Child {
    pub fn as_node(&self) -> Option<&Node> {
        match self {
            Self::Node(node) => Some(node),
            Self::Text(_) => None,
        }
    }

    pub fn as_text(&self) -> Option<&Text> {
        match self {
            Self::Node(_) => None,
            Self::Text(text) => Some(text),
        }
    }

    pub fn id(&self) -> Option<&str> {
        match self {
            Self::Node(node) => node.id.as_deref(),
            Self::Text(text) => text.id.as_deref(),
        }
    }
}

impl Text {
    /// Appends text. No span is empty, and no two neighbours have the same marks.
    pub fn push(&mut self, text: &str, marks: &Marks) {
        match self.spans.last_mut() {
            _ if text.is_empty() => {}
            Some(last) if last.marks == *marks => last.text.push_str(text),
            _ => self.spans.push(Span { text: text.to_owned(), marks: marks.clone() }),
        }
    }

    /// The part of it in `range`, which counts Unicode code points.
    pub(crate) fn slice(&self, range: Range<usize>) -> Self {
        let mut part = Self::default();
        let mut at = 0;
        for span in &self.spans {
            let wanted = span.text.chars().take(range.end.saturating_sub(at)).skip(range.start.saturating_sub(at));
            part.push(&wanted.collect::<String>(), &span.marks);
            at += span.text.chars().count();
        }
        part
    }

    /// Its characters, without marks.
    pub fn plain(&self) -> String {
        self.spans.iter().map(|span| span.text.as_str()).collect()
    }
}
