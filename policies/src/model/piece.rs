//! The things within a tier that are decided one by one.

use std::fmt;

use super::{Author, IntentId, Subject};

/// Each carries what policies may know of it: a comment or a fork is not in the access index.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Piece {
    /// `author` is whatever the comment says, which may be anything.
    Comment {
        id: String,
        author: String,
    },
    Suggestion(Author),
    /// `user` is who has to confirm it.
    Intent {
        id: IntentId,
        user: Subject,
    },
}

impl Piece {
    pub(crate) fn entity_type(&self) -> &'static str {
        match self {
            Self::Comment { .. } => "Comment",
            Self::Suggestion(_) => "Suggestion",
            Self::Intent { .. } => "Intent",
        }
    }

    /// From what follows the tier in a resource's name, which leaves out a comment's author and an intent's user.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        match text.split_once('/')? {
            ("comments", id) => Some(Self::Comment { id: id.to_owned(), author: String::new() }),
            ("suggestions", author) => author.parse().ok().map(Self::Suggestion),
            ("intents", id) => id.parse().ok().map(|id| Self::Intent { id, user: Subject::nobody() }),
            _ => None,
        }
    }
}

impl fmt::Display for Piece {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Comment { id, .. } => write!(f, "comments/{id}"),
            Self::Suggestion(author) => write!(f, "suggestions/{author}"),
            Self::Intent { id, .. } => write!(f, "intents/{id}"),
        }
    }
}
