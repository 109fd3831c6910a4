//! The parts of the gateway that a socket works with.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use tiergate_authorizer::PresentedToken;
use tiergate_policies::Subject;
use tiergate_rooms::{Allowance, Rooms};

use super::{BatchHolder, Sockets, Tick, wire::Refusal};
use crate::{gate::Gate, limits::Accounts, settings::Settings};

/// Shared by all sockets.
pub struct SocketServices {
    pub gate: Gate,
    pub settings: Arc<Settings>,
    pub rooms: Arc<Rooms>,
    pub sockets: Arc<Sockets>,
    pub tick: Arc<Tick>,
    pub accounts: Arc<Accounts>,
    pub tokens: Box<dyn TokenResolver>,
    pub batches: Box<dyn BatchHolder>,
}

/// Makes a token that has just arrived ready for the gate. An application's JWT may first need a key or a user.
pub trait TokenResolver: Send + Sync {
    /// It fails only if something cannot be reached. A bad token is the gate's to refuse.
    fn resolve(&self, presented: Arc<PresentedToken>) -> BoxFuture<'_, Result<Arc<PresentedToken>, Refusal>>;
}

impl SocketServices {
    /// The quotas that apply to the documents of `owner`.
    pub fn allowance_of(&self, owner: &Subject) -> Allowance {
        self.settings.limits.user.of(&self.gate.store.index().read(), owner)
    }
}
