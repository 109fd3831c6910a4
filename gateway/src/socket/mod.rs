//! WebSockets that speak the Loro Syncing Protocol v1.

mod abandoned;
mod admission;
mod charging;
mod close;
pub mod connection;
mod crowd;
mod direct;
mod edit;
mod effects;
mod fragments;
mod hold;
mod join;
mod merging;
mod op_decisions;
mod outbox;
mod poller;
mod presence;
mod recheck;
mod registry;
mod rejoin;
mod reply;
mod resend;
mod rights;
mod room;
mod services;
mod session;
mod shown;
mod slow_link;
mod take_back;
mod task;
mod tcp;
mod tick;
mod tick_length;
mod transport;
mod update;
mod watch;
pub mod wire;

pub use self::{
    effects::FRAME_EFFECTS,
    hold::BatchHolder,
    presence::PRESENCE_RECORD_INTERVAL,
    registry::{SocketInfo, Sockets, TokenUse},
    services::{SocketServices, Start, TokenResolver},
    session::Session,
    tcp::Tcp,
    tick::Tick,
};
