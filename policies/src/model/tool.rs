//! Tools, as far as a decision needs to know them.

use std::{collections::BTreeMap, fmt, str::FromStr};

use super::{InvalidId, Mode, string_enum::as_text};

const PREFIX: &str = "tool:";
const MAX_NAME_BYTES: usize = 40;

/// Held inline with its `tool:` prefix, so that an action stays `Copy`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ToolName {
    bytes: [u8; PREFIX.len() + MAX_NAME_BYTES],
    length: u8,
}

impl ToolName {
    pub fn as_str(&self) -> &str {
        self.as_action().strip_prefix(PREFIX).unwrap_or_default()
    }

    pub fn as_action(&self) -> &str {
        self.bytes.get(..self.length.into()).and_then(|bytes| str::from_utf8(bytes).ok()).unwrap_or_default()
    }

    pub(crate) fn from_action(text: &str) -> Option<Self> {
        text.strip_prefix(PREFIX)?.parse().ok()
    }

    /// The schema has an action for each built-in tool, and `tool:custom` for all others.
    pub fn is_built_in(&self) -> bool {
        BUILT_IN.iter().any(|(name, ..)| *name == self.as_str()) || self.older_counterpart().is_some()
    }

    /// For a built-in tool that came after the first release: the tool of that release whose work is most like its own.
    pub fn older_counterpart(&self) -> Option<Self> {
        ADDED.iter().find(|(name, ..)| *name == self.as_str()).and_then(|(.., older)| older.parse().ok())
    }

    /// Each tool that has an older counterpart, and that counterpart.
    pub(crate) fn with_older_counterparts() -> impl Iterator<Item = (Self, Self)> {
        ADDED.iter().filter_map(|(name, _, older)| name.parse().ok().zip(older.parse().ok()))
    }
}

impl FromStr for ToolName {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        let is_name = text.bytes().all(|b| b.is_ascii_alphanumeric() || b"._-".contains(&b));
        if !is_name || !(1..=MAX_NAME_BYTES).contains(&text.len()) || text == "custom" {
            return Err(InvalidId::new(text, "a tool's name: up to 40 letters, digits, `.`, `_` or `-`"));
        }
        let mut name = Self { bytes: [0; _], length: (PREFIX.len() + text.len()) as u8 };
        name.bytes.iter_mut().zip(PREFIX.bytes().chain(text.bytes())).for_each(|(slot, byte)| *slot = byte);
        Ok(name)
    }
}

impl fmt::Debug for ToolName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_str().fmt(f)
    }
}

as_text!(ToolName);

/// What a decision needs to know of one agent tool.
#[derive(Debug, Clone)]
pub struct Tool {
    /// The mode that it fits within.
    pub mode: Mode,
    /// The kinds of op that it may produce, in the room of that mode.
    pub op_kinds: Vec<String>,
    pub needs_confirmation: bool,
    /// Whether the settings declare it. They may use the name of a tool that was built in later.
    pub is_custom: bool,
}

const TEXT: &[&str] = &["text:delete", "text:insert"];
const NONE: &[&str] = &[];
const ANY: &[&str] = &["*"];
const BUILT_IN: [(&str, Mode, &[&str], bool); 10] = [
    ("tier.read", Mode::Read, &[], false),
    ("tier.search", Mode::Read, &[], false),
    ("comment.add", Mode::Comment, &["map:set", "text:insert", "tree:create"], false),
    ("suggestion.propose", Mode::Suggest, TEXT, false),
    ("text.insert", Mode::Write, &["text:insert"], false),
    ("text.rewrite", Mode::Write, TEXT, false),
    ("format.toggle", Mode::Write, &["text:mark"], false),
    ("suggestion.accept", Mode::Write, ANY, true),
    ("block.delete", Mode::Write, &["tree:delete"], true),
    ("block.move", Mode::Write, ANY, true),
];

/// The later ones, each with its older counterpart. They allow no op over a socket, where the ops that make a block
/// could also delete any other.
const ADDED: [(&str, Mode, &str); 7] = [
    ("documents.list", Mode::Read, "tier.read"),
    ("documents.search", Mode::Read, "tier.search"),
    ("comment.list", Mode::Read, "tier.read"),
    ("block.insert", Mode::Write, "text.insert"),
    ("block.replace", Mode::Write, "text.rewrite"),
    ("block.reorder", Mode::Write, "text.rewrite"),
    ("link.set", Mode::Write, "format.toggle"),
];

/// Whether a tool with these `op_kinds` may produce an op of `kind`.
pub(crate) fn covers(op_kinds: &[String], kind: &str) -> bool {
    op_kinds.iter().any(|own| own == kind || own == "*")
}

impl Tool {
    pub fn may_produce(&self, kind: &str) -> bool {
        covers(&self.op_kinds, kind)
    }

    /// Whether it lets an agent send frames to a tier's content.
    pub fn counts_for_frames(&self) -> bool {
        self.mode == Mode::Write && !self.needs_confirmation && !self.op_kinds.is_empty()
    }
}

/// The gateway's tools, by name.
#[derive(Debug, Clone)]
pub struct Tools(pub BTreeMap<ToolName, Tool>);

impl Default for Tools {
    fn default() -> Self {
        let added = ADDED.into_iter().map(|(name, mode, _)| (name, mode, NONE, false));
        let tools = BUILT_IN.into_iter().chain(added).filter_map(|(name, mode, kinds, needs_confirmation)| {
            let op_kinds = kinds.iter().map(ToString::to_string).collect();
            Some((name.parse().ok()?, Tool { mode, op_kinds, needs_confirmation, is_custom: false }))
        });
        Self(tools.collect())
    }
}
