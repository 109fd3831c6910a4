//! The parts of the gateway that a socket works with.

use std::sync::Arc;

use tiergate_rooms::Rooms;

use super::Sockets;
use crate::{gate::Gate, limits::Accounts, settings::Settings};

/// Shared by all sockets.
pub struct SocketServices {
    pub gate: Gate,
    pub settings: Arc<Settings>,
    pub rooms: Arc<Rooms>,
    pub sockets: Arc<Sockets>,
    pub accounts: Arc<Accounts>,
}
