//! How a node hears of the other nodes' commits.

use std::collections::BTreeMap;

/// What a node does about the others' commits. It is called in their order, and must not block.
pub trait Follower: Send + Sync {
    fn hear(&self, message: &[u8]);
    /// All of them, after a signing key has changed.
    fn take_secrets(&self, secrets: &BTreeMap<String, String>);
    /// Some commits are no longer there to be read.
    fn missed(&self);
}
