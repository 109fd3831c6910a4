//! The type of every hash that the gateway keeps.

/// A SHA-256 digest.
pub type Digest = [u8; 32];
