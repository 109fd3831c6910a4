//! The parts of the gateway that a socket works with.

use std::sync::Arc;

use tiergate_policies::Subject;
use tiergate_rooms::{Allowance, Rooms};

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

impl SocketServices {
    /// The quotas that apply to the documents of `owner`.
    pub fn allowance_of(&self, owner: &Subject) -> Allowance {
        self.settings.limits.user.of(&self.gate.store.index().read(), owner)
    }
}
