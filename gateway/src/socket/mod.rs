//! WebSockets that speak the Loro Syncing Protocol v1.

mod admission;
mod connection;
mod fragments;
mod join;
mod live;
mod outbox;
mod registry;
mod retry;
mod session;
mod update;
mod upgrade;
mod wire;

pub use outbox::Outbox;
pub use registry::Sockets;
pub use session::Session;
pub use upgrade::upgrade;
