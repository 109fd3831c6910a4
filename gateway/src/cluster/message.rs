//! What the nodes of a cluster tell each other.

use std::sync::{Arc, LazyLock};

use serde::{Deserialize, Serialize};
use tiergate_policies::{DocId, TierTag};
use tiergate_rooms::{Claim, RoomChange, RoomMessage};
use tiergate_sync_core::Part;

use crate::limits::{AccountKey, UsageReport};

/// This node's ID. It is random, not 0, and of 24 bits.
pub(super) static NODE: LazyLock<u32> = LazyLock::new(|| (ulid::Ulid::generate().random() as u32 >> 8).max(1));

/// Nodes of two releases read each other's, so new kinds go last.
#[derive(Serialize, Deserialize)]
pub enum Message {
    Changes(DocId, TierTag, Vec<RoomChange>),
    Presence {
        doc: DocId,
        tag: TierTag,
        client_id: u64,
        author: Arc<str>,
        update: Vec<u8>,
    },
    /// With the ephemeral documents that have a client there.
    Heartbeat(Vec<DocId>),
    /// Asks for the presence and the bans that it has not heard of.
    Hello,
    Spent(Vec<(AccountKey, UsageReport)>),
    /// Who asked and its status, as JSON.
    Impact(String),
    Claim(DocId, TierTag, Part, Claim),
}

impl From<RoomMessage> for Message {
    fn from(message: RoomMessage) -> Self {
        match message {
            RoomMessage::Changes(doc, tag, changes) => Self::Changes(doc, tag, changes),
            RoomMessage::Claim { doc, tag, part, claim } => Self::Claim(doc, tag, part, claim),
            RoomMessage::Presence { doc, tag, client_id, author, update } => {
                Self::Presence { doc, tag, client_id, author, update }
            }
        }
    }
}

impl Message {
    pub fn encode(&self) -> Vec<u8> {
        postcard::to_stdvec(&(*NODE, self)).unwrap_or_default()
    }
}
