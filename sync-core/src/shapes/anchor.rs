//! Ranges of text that keep their place while others type.

use base64::{Engine as _, engine::general_purpose::URL_SAFE_NO_PAD};
use loro::{
    Container, ContainerID, ContainerTrait, LoroDoc, LoroText,
    cursor::{Cursor, Side},
};
use schemars::JsonSchema;
use serde::Deserialize;
use sha2::{Digest, Sha256};

use super::text;
use crate::error::RoomError;

/// How a caller points at some text.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum TextLocator {
    /// The `anchor` of a search result.
    Anchor(String),
    /// Text that occurs exactly once in the tier.
    Quote(String),
    /// Two encoded Loro cursors, in base64url.
    Cursors { from: String, to: String },
}

/// In Unicode code points.
pub(crate) struct Range {
    pub text: LoroText,
    pub start: usize,
    pub end: usize,
}

impl Range {
    pub fn quote(&self) -> String {
        self.text.slice(self.start, self.end).unwrap_or_default()
    }

    /// At its first and its last character, so that it does not grow when someone types beside it.
    pub fn cursors(&self) -> Result<(Cursor, Cursor), RoomError> {
        let last = self.end.checked_sub(1).and_then(|last| self.text.get_cursor(last, Side::Right));
        self.text.get_cursor(self.start, Side::Middle).zip(last).ok_or_else(|| RoomError::misfit("the range is empty"))
    }

    /// Names the text too, so that nothing is done to words that the caller has not seen.
    pub fn anchor(&self) -> Result<String, RoomError> {
        let (from, to) = self.cursors()?;
        Ok([encode(&from.encode()), encode(&to.encode()), seal(&self.quote())].join("."))
    }

    /// `None` if all of it has been deleted.
    pub fn between(doc: &LoroDoc, from: &Cursor, to: &Cursor) -> Option<Self> {
        if from.container != to.container {
            return None;
        }
        let start = Self::starting_at(doc, from)?.start;
        Self::ending_at(doc, to).filter(|range| start < range.end).map(|range| Self { start, ..range })
    }

    /// From a cursor to the end of its text. `None` if nothing is there.
    pub fn starting_at(doc: &LoroDoc, from: &Cursor) -> Option<Self> {
        let text = living_text(doc, &from.container)?;
        let start = doc.get_cursor_pos(from).ok()?.current.pos;
        let end = text.len_unicode();
        (start < end).then_some(Self { text, start, end })
    }

    /// From the start of a cursor's text to the cursor. `None` if nothing is there.
    pub fn ending_at(doc: &LoroDoc, to: &Cursor) -> Option<Self> {
        let text = living_text(doc, &to.container)?;
        let last = doc.get_cursor_pos(to).ok()?;
        let includes_last = to.side == Side::Right && to.id.is_some() && last.update.is_none();
        let end = (last.current.pos + usize::from(includes_last)).min(text.len_unicode());
        (end > 0).then_some(Self { text, start: 0, end })
    }
}

impl TextLocator {
    pub(crate) fn find(&self, doc: &LoroDoc) -> Result<Range, RoomError> {
        match self {
            Self::Anchor(anchor) => {
                let [from, to, sealed] = anchor.split('.').collect::<Vec<_>>()[..] else { return Err(not_a_cursor()) };
                Range::between(doc, &Self::cursor(from)?, &Self::cursor(to)?)
                    .filter(|range| seal(&range.quote()) == sealed)
                    .ok_or_else(Self::gone)
            }
            Self::Cursors { from, to } => {
                Range::between(doc, &Self::cursor(from)?, &Self::cursor(to)?).ok_or_else(Self::gone)
            }
            Self::Quote(quote) => match <[_; 1]>::try_from(text::occurrences(doc, quote, false, 2)) {
                Ok([only]) => Ok(only),
                Err(found) if found.is_empty() => Err(Self::absent()),
                Err(_) => Err(Self::ambiguous()),
            },
        }
    }

    pub(crate) fn cursor(text: &str) -> Result<Cursor, RoomError> {
        let bytes = URL_SAFE_NO_PAD.decode(text.trim_end_matches('=').replace('+', "-").replace('/', "_"));
        bytes.ok().and_then(|bytes| Cursor::decode(&bytes).ok()).ok_or_else(not_a_cursor)
    }

    pub(crate) fn gone() -> RoomError {
        RoomError::misfit("that text has been changed or deleted; search again")
    }

    pub(crate) fn absent() -> RoomError {
        RoomError::misfit("the quote is not in this tier; quote its words exactly, without Markdown")
    }

    pub(crate) fn ambiguous() -> RoomError {
        RoomError::misfit("the quote occurs more than once; quote more, or search and use an anchor")
    }
}

pub(crate) fn living(doc: &LoroDoc, id: &ContainerID) -> Option<Container> {
    doc.has_container(id).then(|| doc.get_container(id.clone())).flatten().filter(|container| !container.is_deleted())
}

pub(crate) fn living_text(doc: &LoroDoc, id: &ContainerID) -> Option<LoroText> {
    living(doc, id)?.into_text().ok()
}

pub(crate) fn encode(bytes: &[u8]) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

fn seal(text: &str) -> String {
    encode(&Sha256::digest(text)).chars().take(11).collect()
}

fn not_a_cursor() -> RoomError {
    RoomError::misfit("this is not an anchor from a search, or an encoded Loro cursor")
}
