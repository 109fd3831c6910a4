//! What the gateway is doing now.

pub(crate) mod connections;
pub(crate) mod stats;
