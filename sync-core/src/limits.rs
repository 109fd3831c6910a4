//! The bounds that a room enforces, and that its errors quote.

/// A version vector has up to 15 bytes for each peer, and must fit one frame of 256 KiB.
pub(crate) const MAX_PEERS: usize = 16_000;

/// Loro's time for an import grows with the square of its concurrent peers.
pub(crate) const MAX_CONCURRENT_PEERS: usize = 2000;

/// A batch with more peers than this is examined for its cost, and may have no more updates. Each is an import of its own.
pub(crate) const MANY_PEERS: usize = 1000;

/// What the commit message of an edit made on the server starts with.
pub(crate) const SERVER_MESSAGE: &str = "tiergate:";

pub(crate) const MAX_CONTAINER_DEPTH: usize = 200;
