//! Why a proof could not be attempted, or was not finished.

use std::fmt::Display;

/// Nothing was proved, and nothing was refuted.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ProofError(String);

impl ProofError {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self(message.into())
    }
}

pub(crate) trait Context<T> {
    /// Puts what was being done in front of the cause.
    fn context<W: Display>(self, what: impl FnOnce() -> W) -> Result<T, ProofError>;
}

impl<T, E: Display> Context<T> for Result<T, E> {
    fn context<W: Display>(self, what: impl FnOnce() -> W) -> Result<T, ProofError> {
        self.map_err(|cause| ProofError(format!("{}: {cause}", what())))
    }
}
