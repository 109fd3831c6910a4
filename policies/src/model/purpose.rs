//! Why a call is made, in its caller's words.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// Free text that a call carries, such as an agent's prompt. It is kept in the call's inputs, and no policy sees it.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Purpose(Arc<str>);

/// A purpose of more than [`Purpose::MAX_CHARS`] characters.
#[derive(Debug, Clone, Copy, thiserror::Error)]
#[error("the purpose has {0} characters, and the limit is {limit}", limit = Purpose::MAX_CHARS)]
pub struct PurposeTooLong(usize);

impl Purpose {
    pub const MAX_CHARS: usize = 4000;

    /// `None` if the text is blank.
    pub fn new(text: &str) -> Result<Option<Self>, PurposeTooLong> {
        match text.chars().count() {
            chars if chars > Self::MAX_CHARS => Err(PurposeTooLong(chars)),
            _ if text.trim().is_empty() => Ok(None),
            _ => Ok(Some(Self(text.into()))),
        }
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// For a call that states two: a program may send its prompt in a header, while its model fills in the argument.
    pub fn and(self, other: Self) -> Self {
        if self == other { self } else { Self(format!("{}\n\n{}", self.0, other.0).into()) }
    }
}
