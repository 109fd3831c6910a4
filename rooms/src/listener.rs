//! What the rooms need of a client. A transport implements [`Connection`]; the rooms never see a socket.

use std::sync::Arc;

use bytes::Bytes;
use serde_json::Value;
use tiergate_policies::Subject;
use tiergate_sync_core::Part;

/// Which of a tier's rooms a client has joined.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum RoomKind {
    Stored(Part),
    Presence,
}

/// Whose presence a listener may see.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct PresenceVisibility {
    pub people: bool,
    pub agents: bool,
    /// The user whose agents it sees, even if it sees no others.
    pub agents_of: Option<Subject>,
    /// Whether it is told the names of those whom it sees.
    pub names: bool,
}

impl PresenceVisibility {
    /// `author` is a subject, or `agent:NAME@user:ID`.
    pub(crate) fn includes(&self, author: &str) -> bool {
        let acts_for = |user: &Subject| author.split_once('@').is_some_and(|(_, delegator)| delegator == user.as_str());
        self.people && (self.agents || !author.starts_with("agent:") || self.agents_of.as_ref().is_some_and(acts_for))
    }
}

/// One client in one room.
pub struct Listener {
    pub subscription: u64,
    pub connection: Arc<dyn Connection>,
    pub kind: RoomKind,
    /// The room's ID as this client wrote it. An app document and an agent's fork have more than one.
    pub name: Arc<str>,
    pub visibility: PresenceVisibility,
}

/// Something that a room tells its clients.
pub enum RoomEvent<'a> {
    /// New ops for the room's LoroDoc. `number` is unique within the tier.
    Edit { number: u64, update: &'a [u8] },
    /// New entries for the tier's presence.
    Presence { number: u64, update: &'a [u8] },
    /// A JSON object with a `type`, such as `reload`.
    Notice(&'a Value),
}

/// A part of an encoded event. A room encodes an event once, and hands the frames to all who joined under one name.
#[derive(Clone)]
pub enum Frame {
    Text(String),
    Binary(Bytes),
    /// Stands for a frame that could not be encoded. A client that is sent this must be disconnected.
    Unencodable,
}

/// The way to one client. Its methods are called with a room's audience locked, so they must not block.
pub trait Connection: Send + Sync {
    /// The result must not depend on the client, because others are sent it too.
    fn encode(&self, room: &str, event: &RoomEvent<'_>) -> Vec<Frame>;

    /// Sends the frames, if the subscription may still read when they are written.
    fn send_content(&self, subscription: u64, frames: &[Frame]);

    /// Leaves the frames for the next write. Returns whether they are the first, and so need a [`Self::wake`].
    fn hold_content(&self, subscription: u64, frames: &[Frame]) -> bool;

    /// Says whose presence the subscription is about to be sent.
    fn note_presence(&self, _subscription: u64, _author: &Arc<str>) {}

    /// Has what is held written.
    fn wake(&self);

    /// Puts the client out of one room.
    fn evict(&self, subscription: u64, room: &str, reason: &str);

    /// Ends the connection, so that the client connects again and gets what is stored.
    fn disconnect(&self);
}

impl Listener {
    /// A fork follows the content, so its listeners get the content's updates too.
    pub(crate) fn follows(&self, part: &Part) -> bool {
        matches!(&self.kind, RoomKind::Stored(own) if own == part || matches!((own, part), (Part::Fork(_), Part::Content)))
    }

    /// The frames of `event`, after those of the notice that explains it.
    pub(crate) fn encode(&self, notice: Option<&Value>, event: &RoomEvent<'_>) -> Vec<Frame> {
        let frames = self.connection.encode(&self.name, event);
        match notice {
            Some(notice) => [self.connection.encode(&self.name, &RoomEvent::Notice(notice)), frames].concat(),
            None => frames,
        }
    }

    pub(crate) fn send(&self, notice: Option<&Value>, event: &RoomEvent<'_>) {
        self.connection.send_content(self.subscription, &self.encode(notice, event));
    }

    pub(crate) fn notify(&self, notice: &Value) {
        self.send(None, &RoomEvent::Notice(notice));
    }

    pub(crate) fn evict(&self, reason: &str) {
        self.connection.evict(self.subscription, &self.name, reason);
    }
}
