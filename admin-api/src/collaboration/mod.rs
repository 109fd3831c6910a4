//! Comments and suggestions.

pub(crate) mod comments;
pub(crate) mod outcomes;
pub(crate) mod suggestions;
