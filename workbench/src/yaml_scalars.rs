//! The single values of a YAML file with the keys that lead to them, so that an error can name an empty one.

use serde_saphyr::granit_parser::{Event, Parser, ScalarStyle, Span};

/// A key, or a value that is no list or mapping.
pub struct Scalar {
    pub text: String,
    /// The key of the value, or of the list that it is an item of.
    pub key: String,
    pub role: Role,
    /// The keys of the mappings around that key, the outermost first.
    pub outer_keys: Vec<String>,
    /// Tells the list or mapping that it stands in from others.
    pub parent: usize,
    pub is_empty: bool,
    pub is_one_line: bool,
    /// Its line and column, both from 1.
    pub place: (usize, usize),
}

/// What a scalar is to the list or mapping around it.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Key,
    Value,
    Item,
}

/// A list or mapping that has not ended yet.
struct Open {
    id: usize,
    next: Role,
    /// In a mapping, the latest key.
    key: Option<String>,
}

/// Deeper than this, the file is refused anyway.
const MAX_DEPTH: usize = 64;

impl Scalar {
    fn new(open: &[Open], text: &str, style: ScalarStyle, span: Span) -> Option<Self> {
        let parent = open.last()?;
        let mut outer_keys: Vec<_> = open.iter().filter_map(|around| around.key.clone()).collect();
        Some(Self {
            text: text.to_owned(),
            key: outer_keys.pop().unwrap_or_default(),
            role: parent.next,
            outer_keys,
            parent: parent.id,
            is_empty: matches!(style, ScalarStyle::Plain { .. }) && ["", "~", "null", "Null", "NULL"].contains(&text),
            is_one_line: span.start.line() == span.end.line(),
            place: (span.start.line(), span.start.col() + 1),
        })
    }

    /// The message and the help for an empty one.
    pub fn emptiness(&self) -> (String, &'static str) {
        let key = &self.key;
        match self.role {
            Role::Key => ("this key is empty".into(), "write a name before the colon"),
            Role::Item => (format!("an item of `{key}` is empty"), "give it a value, or remove the item"),
            Role::Value => (
                format!("`{key}` is empty: it has no value"),
                "give it a value or remove it; what belongs to a key is indented deeper, and `[]` is an empty list",
            ),
        }
    }
}

/// In the file's order, as far as it is valid YAML.
pub fn scalars(text: &str) -> Vec<Scalar> {
    let mut found = Vec::new();
    let mut open = Vec::<Open>::new();
    for (id, (event, span)) in Parser::new_from_str(text).map_while(Result::ok).enumerate() {
        match event {
            _ if open.len() > MAX_DEPTH => break,
            Event::MappingStart { .. } => open.push(Open { id, next: Role::Key, key: None }),
            Event::SequenceStart { .. } => open.push(Open { id, next: Role::Item, key: None }),
            Event::MappingEnd { .. } | Event::SequenceEnd { .. } => {
                open.pop();
                advance(&mut open, "");
            }
            Event::Alias { .. } => advance(&mut open, ""),
            Event::Scalar { value, style, .. } => {
                found.extend(Scalar::new(&open, &value, style, span));
                advance(&mut open, &value);
            }
            _ => {}
        }
    }
    found
}

/// Notes that a key, a value or an item has ended.
fn advance(open: &mut [Open], text: &str) {
    let Some(parent) = open.last_mut() else { return };
    match parent.next {
        Role::Key => {
            parent.key = Some(text.chars().take(80).collect());
            parent.next = Role::Value;
        }
        Role::Value => parent.next = Role::Key,
        Role::Item => {}
    }
}
