//! WebSockets that speak the Loro Syncing Protocol v1.

mod admission;
mod close;
mod connection;
mod edit;
mod fragments;
mod join;
mod live;
mod outbox;
mod presence;
mod registry;
mod retry;
mod room;
mod scope;
mod session;
mod update;
mod upgrade;
pub mod wire;

pub use self::{presence::PRESENCE_RECORD_INTERVAL, registry::Sockets, session::Session, upgrade::upgrade};
