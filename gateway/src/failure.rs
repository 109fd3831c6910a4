//! Why a command could not do its work. It ends the process with status 2.

use std::fmt::Display;

use tiergate_authorizer::local::LocalError;
use tiergate_workbench::ProofError;

/// An error for an operator to read: why a command, a start or a job could not go on.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Failure(String);

impl Failure {
    pub fn new(message: impl Display) -> Self {
        Self(message.to_string())
    }
}

/// Turns any error into a [`Failure`] that says what was being done.
pub trait Context<T> {
    /// Puts what was being done in front of the cause.
    fn context<W: Display>(self, what: impl FnOnce() -> W) -> Result<T, Failure>;
}

impl<T, E: Display> Context<T> for Result<T, E> {
    fn context<W: Display>(self, what: impl FnOnce() -> W) -> Result<T, Failure> {
        self.map_err(|cause| Failure(format!("{}: {cause}", what())))
    }
}

impl From<LocalError> for Failure {
    fn from(error: LocalError) -> Self {
        Self::new(error)
    }
}

impl From<ProofError> for Failure {
    fn from(error: ProofError) -> Self {
        Self::new(error)
    }
}
