//! Comments and suggestions.

pub(crate) mod comments;
pub(crate) mod suggestions;
