//! What can go wrong with the database.

use std::fmt::Display;

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("the database failed: {0}")]
    Database(#[from] sea_orm::DbErr),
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

    pub(crate) fn unreadable(cause: impl Display) -> Self {
        Self::Unreadable(cause.to_string())
    }
}
