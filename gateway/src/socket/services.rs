//! The parts of the gateway that a socket works with.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use tiergate_authorizer::{PresentedToken, bucket::Pace};
use tiergate_policies::{DocId, Subject, Timestamp};
use tiergate_rooms::{Allowance, RoomKind, Rooms};
use tokio::time::Instant;

use super::{BatchHolder, Sockets, Tick, wire::Refusal};
use crate::{
    gate::Gate,
    limits::{Accounts, Rate},
    settings::Settings,
};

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
    pub start: Start,
}

/// When the gateway began to serve sockets.
pub struct Start {
    pub(super) instant: Instant,
    time: Timestamp,
    /// Whether it is known to have started from a backup.
    pub(super) is_restore: bool,
}

impl Start {
    pub fn now(is_restore: bool) -> Self {
        Self { instant: Instant::now(), time: Timestamp::now(), is_restore }
    }
}

/// Makes a token that has just arrived ready for the gate. An application's JWT may first need a key or a user.
pub trait TokenResolver: Send + Sync {
    /// It fails only if something cannot be reached. A bad token is the gate's to refuse.
    fn resolve(&self, presented: Arc<PresentedToken>) -> BoxFuture<'_, Result<Arc<PresentedToken>, Refusal>>;
}

impl SocketServices {
    /// Whether editors that had `doc` open before the start may still be reconnecting.
    pub(super) fn awaits_editors_of(&self, doc: &DocId) -> bool {
        self.start.instant.elapsed() < self.settings.limits.document.author_wait()
            && self.gate.store.index().read().documents().get(doc).is_some_and(|doc| doc.created_at < self.start.time)
    }

    /// The pace at which a socket's updates of a room are counted.
    pub(super) fn update_pace(&self, kind: Option<&RoomKind>, has_token: bool, rate: Rate) -> Pace {
        if has_token && kind == Some(&RoomKind::Presence) { self.settings.limits.presence.pace() } else { rate.updates }
    }

    /// The quotas that apply to the documents of `owner`.
    pub fn allowance_of(&self, owner: &Subject) -> Allowance {
        self.settings.limits.user.of(&self.gate.store.index().read(), owner)
    }
}
