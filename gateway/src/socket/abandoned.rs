//! Catch-ups that a client has given up, so that it does not ask for them without end.
//!
//! Nothing can be sent in the middle of a frame, and one op cannot be cut. So if an op takes over a minute, the stock
//! client misses its `pong`s, closes the socket, and joins again. If it lacks no less then, that join is refused.

use std::{net::IpAddr, sync::Arc, time::Duration};

use loro_protocol::MAX_MESSAGE_SIZE;
use quick_cache::sync::Cache;
use tiergate_authorizer::Caller;
use tiergate_policies::{Reason, Subject};
use tokio::time::Instant;
use tokio_tungstenite::tungstenite::protocol::CloseFrame;

use super::{Session, slow_link::SentFragments, wire::Refusal};

const CAPACITY: usize = 1024;
const REMEMBERED_FOR: Duration = Duration::from_secs(300);
/// What the stock client says when it closes a socket for lack of a `pong`.
const PING_TIMEOUT: &str = "ping_timeout";

/// A client's address, its subject, and the key of a room.
type Key = (IpAddr, Subject, Arc<str>);

/// The catch-ups that were given up lately.
pub struct AbandonedCatchUps(Cache<Key, Abandoned>);

impl Default for AbandonedCatchUps {
    fn default() -> Self {
        Self(Cache::new(CAPACITY))
    }
}

#[derive(Clone, Copy)]
pub(super) struct Abandoned {
    bytes: usize,
    at: Instant,
}

impl Abandoned {
    /// Refuses a catch-up that is no smaller.
    pub fn check(self, bytes: usize) -> Result<(), Refusal> {
        if bytes < self.bytes {
            return Ok(());
        }
        let message = format!(
            "the client gave up waiting for {} bytes of edits; join again on a faster link, or with `disablePing`",
            self.bytes
        );
        Err(Refusal::new(Reason::LinkTooSlow, message))
    }
}

impl Session {
    pub(super) fn receive_close(&self, frame: Option<&CloseFrame>) {
        let has_given_up = frame.is_some_and(|frame| frame.reason == PING_TIMEOUT);
        if !has_given_up || self.sent_fragments != SentFragments::TimedOut {
            return;
        }
        for (room, joined) in self.subscriptions.iter().filter(|(_, joined)| joined.catch_up_bytes > MAX_MESSAGE_SIZE) {
            let abandoned = Abandoned { bytes: joined.catch_up_bytes, at: Instant::now() };
            self.services.sockets.abandoned.0.insert(self.abandoned_key(&joined.caller, room), abandoned);
        }
    }

    /// It is forgotten, so the join after a refused one is tried afresh.
    pub(super) fn take_abandoned(&self, caller: &Caller, room: &Arc<str>) -> Option<Abandoned> {
        let (_, abandoned) = self.services.sockets.abandoned.0.remove(&self.abandoned_key(caller, room))?;
        (abandoned.at.elapsed() < REMEMBERED_FOR).then_some(abandoned)
    }

    fn abandoned_key(&self, caller: &Caller, room: &Arc<str>) -> Key {
        (caller.origin.ip, caller.presented.principal(&self.services.gate.authorizer), Arc::clone(room))
    }
}
