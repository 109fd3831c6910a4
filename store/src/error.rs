//! What can go wrong with the database.

use std::fmt::Display;

use sea_orm::{DbErr, RuntimeErr};

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("the database failed: {0}")]
    Database(#[from] DbErr),
    #[error("the database failed: {0}")]
    Sqlite(#[from] rusqlite::Error),
    #[error("the database holds something that this release cannot read: {0}")]
    Unreadable(String),
    #[error("the system has no random numbers to give: {0}")]
    Random(String),
    #[error("TIERGATE_SECRET_KEY does not open {0} in the database; every node needs the key that the first one had")]
    WrongKey(String),
    #[error("{0}")]
    File(String),
    #[error("{0}")]
    Cluster(&'static str),
}

impl StoreError {
    pub(crate) fn file(path: &std::path::Path, cause: impl Display) -> Self {
        Self::File(format!("{}: {cause}", path.display()))
    }

    /// Whether the database answered, and holds a value that the gateway cannot have written.
    pub(crate) fn is_about_stored_values(&self) -> bool {
        match self {
            Self::Unreadable(_) | Self::Database(DbErr::Type(_)) => true,
            Self::Database(DbErr::Query(RuntimeErr::SqlxError(error))) => {
                matches!(**error, sqlx::Error::ColumnDecode { .. })
            }
            _ => false,
        }
    }

    pub(crate) fn unreadable(cause: impl Display) -> Self {
        Self::Unreadable(cause.to_string())
    }
}
