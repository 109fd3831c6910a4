//! What is left to do once a commit has succeeded, on the node that made it and on the others.

use serde::{Deserialize, Serialize};
use tiergate_store::{Effect, StoredRoom};
use tiergate_sync_core::Part;

use super::LiveTier;

/// Nodes of two releases read each other's, so new kinds go last.
#[derive(Clone, Serialize, Deserialize)]
pub enum RoomChange {
    /// `notice` is JSON.
    Relay {
        part: Part,
        update: Vec<u8>,
        peers: Vec<u64>,
        notice: Option<String>,
    },
    Bind {
        part: Part,
        peers: Vec<u64>,
        author: String,
    },
    CloseFork {
        fork: Part,
        was_accepted: bool,
    },
    /// Of an ephemeral document.
    Keep {
        part: Part,
        snapshot: Vec<u8>,
    },
    Reload {
        part: Part,
        reason: String,
        evicts: bool,
    },
    Compacted {
        part: Part,
        bytes: usize,
    },
}

impl RoomChange {
    pub fn effect(&self) -> Option<Effect> {
        match self {
            Self::Relay { .. } | Self::Keep { .. } | Self::Reload { .. } | Self::Compacted { .. } => None,
            Self::Bind { part, peers, author } => {
                Some(Effect::Bind { part: part.suffix(), peers: peers.clone(), author: author.clone() })
            }
            Self::CloseFork { fork, .. } => Some(Effect::Clear { part: fork.suffix() }),
        }
    }

    /// Tells the tier's listeners. An ephemeral tier also keeps the change.
    pub fn announce(self, live: &LiveTier, sender: Option<u64>) {
        let keep = |part: Part, change: &mut dyn FnMut(&mut StoredRoom)| {
            live.relayed.iter().for_each(|relayed| change(relayed.lock().entry(part.clone()).or_default()));
        };
        match self {
            Self::Relay { part, update, peers, notice } => {
                let notice = notice.and_then(|text| text.parse().ok());
                live.audience.lock().relay(&part, sender, &update, notice.as_ref());
                live.awaiting.note_ops(&part, &update, &peers);
                keep(part, &mut |room| room.updates.push(update.clone()));
            }
            Self::Bind { part, peers, author } => {
                let claimed = live.claims.lock().settle(&part, &peers, &author);
                live.awaiting.note_claims(&claimed);
                keep(part, &mut |room| room.authors.extend(peers.iter().map(|peer| (*peer, author.clone()))))
            }
            Self::Keep { part, snapshot } => {
                keep(part, &mut |room| (room.snapshot, room.updates) = (Some(snapshot.clone()), Vec::new()));
            }
            Self::Compacted { .. } => {}
            Self::Reload { part, reason, evicts } => live.audience.lock().reload(&part, &reason, evicts),
            Self::CloseFork { fork, was_accepted } => {
                live.audience.lock().close_fork(&fork, was_accepted);
                keep(fork, &mut |room| *room = StoredRoom::default());
            }
        }
    }
}
