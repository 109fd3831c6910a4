//! Why a room did not do what was asked.

use std::{
    fmt::Display,
    panic::{AssertUnwindSafe, catch_unwind},
};

use loro::{LoroError, PeerID};

use crate::limits::{MANY_PEERS, MAX_CONCURRENT_PEERS, MAX_CONTAINER_DEPTH, MAX_PEERS, SERVER_MESSAGE};

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum RoomError {
    #[error("the update is not valid for this document: {0}")]
    InvalidUpdate(String),
    #[error("the update depends on ops that the server does not have; rejoin to send them")]
    MissingDependencies,
    #[error(
        "peer ID {0} belongs to another subject or room, or to ops that were rejected or rolled back; write with a new one"
    )]
    ForeignPeer(PeerID),
    #[error(
        "a room has at most {MAX_PEERS} peer IDs, and a batch has at most {MAX_CONCURRENT_PEERS} that are concurrent, in at most {MANY_PEERS} updates"
    )]
    TooManyPeers,
    #[error("only the gateway writes commit messages that start with `{SERVER_MESSAGE}`")]
    ForgedOrigin,
    #[error("this room takes ops on the tree `comments` only")]
    OutsideComments,
    /// Markdown or text that cannot be read, whatever the document holds.
    #[error("{0}")]
    InvalidContent(String),
    /// What a caller asked for does not fit the document as it is.
    #[error("{0}")]
    Misfit(String),
    #[error("{0}")]
    NotFound(&'static str),
    #[error("your copy holds ops that were rolled back; join again with a new, empty document")]
    RolledBack,
    #[error("the version is not an encoded Loro version vector")]
    InvalidVersion,
    #[error("containers or tree nodes nest more than {} deep, too deep to show as JSON", MAX_CONTAINER_DEPTH)]
    TooDeep,
    #[error("the document cannot be used: {0}")]
    Broken(String),
    #[error(
        "ops of peer ID {0} differ from the stored ops with the same IDs, as when a restored copy reuses its peer ID; \
        save your text, and go on from a new document"
    )]
    PeerReused(PeerID),
}

impl RoomError {
    /// For an import of a client's ops that Loro has refused.
    pub(crate) fn of_import(error: LoroError) -> Self {
        match error {
            LoroError::UsedOpID { id } => Self::PeerReused(id.peer),
            other => Self::invalid(other),
        }
    }

    pub(crate) fn invalid(cause: impl Display) -> Self {
        Self::InvalidUpdate(cause.to_string().chars().take(200).collect())
    }

    pub(crate) fn misfit(cause: impl Display) -> Self {
        Self::Misfit(cause.to_string().chars().take(300).collect())
    }

    pub(crate) fn broken(cause: impl Display) -> Self {
        Self::Broken(cause.to_string())
    }
}

/// Loro panics on some malformed input, and one bad room must not stop the others.
pub(crate) fn contain<T>(work: impl FnOnce() -> T) -> Option<T> {
    catch_unwind(AssertUnwindSafe(work)).ok()
}
