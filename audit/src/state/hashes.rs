//! The stored state, reduced to hashes.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};
use tiergate_policies::Digest;

use crate::canonical::Canonical;

/// The gateway reads these when it is asked, and does not keep them in memory.
const TABLES_NOT_LOADED: [&str; 5] = ["tokens", "access_history", "erased_inputs", "archive_runs", "chain_starts"];

/// A SHA-256 hash, which is hex in JSON.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Hash(#[serde(with = "hex")] pub Digest);

impl Hash {
    pub fn of(bytes: &[u8]) -> Self {
        Self(Sha256::digest(bytes).into())
    }
}

/// Everything that must follow from the log.
#[derive(Debug, Clone, Default)]
pub struct State {
    /// By `TABLE/KEY`.
    pub table_rows: BTreeMap<String, Hash>,
    /// By the name of their chain.
    pub tiers: BTreeMap<String, TierState>,
}

/// A tier's rooms, by what follows `{docId}/{tier}` in their IDs.
pub type TierState = BTreeMap<String, RoomState>;

/// What is stored of one room.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct RoomState {
    pub snapshot: Option<StoredBlob>,
    /// In the order of their `seq`.
    pub updates: Vec<StoredBlob>,
    pub peers: BTreeMap<u64, PeerOwner>,
}

/// A snapshot or an update.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct StoredBlob {
    /// An update's place in its chain. A snapshot has all updates up to this place.
    pub seq: u64,
    pub hash: Hash,
    /// The row that stored it, or 0 if that is not known.
    #[serde(skip)]
    pub row: u64,
}

impl StoredBlob {
    pub fn of(seq: u64, data: &[u8]) -> Self {
        Self { seq, hash: Hash::of(data), row: 0 }
    }
}

/// Who may write with one peer ID.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct PeerOwner {
    pub author: String,
    /// The row that gave it to them, or 0 if that is not known.
    #[serde(skip)]
    pub row: u64,
}

impl PeerOwner {
    pub fn new(author: String) -> Self {
        Self { author, row: 0 }
    }
}

impl State {
    pub fn room_mut(&mut self, chain: &str, part: &str) -> &mut RoomState {
        self.tiers.entry(chain.to_owned()).or_default().entry(part.to_owned()).or_default()
    }

    pub fn room(&self, chain: &str, part: &str) -> Option<&RoomState> {
        self.tiers.get(chain)?.get(part)
    }
}

impl RoomState {
    /// One hash of all that the room holds.
    pub fn hash(&self) -> Hash {
        self.hash_as_of(u64::MAX)
    }

    /// The same, without the updates and peer IDs that came after the row `last_row`.
    pub(super) fn hash_as_of(&self, last_row: u64) -> Hash {
        let mut out = Canonical::default();
        out.optional(self.snapshot.map(|snapshot| snapshot.hash.0));
        out.number(self.snapshot.map_or(0, |snapshot| snapshot.seq));
        let updates = || self.updates.iter().filter(|update| update.row <= last_row);
        out.number(updates().count() as u64);
        for update in updates() {
            out.number(update.seq);
            out.bytes(update.hash.0);
        }
        for (peer, owner) in self.peers.iter().filter(|(_, owner)| owner.row <= last_row) {
            out.number(*peer);
            out.bytes(&owner.author);
        }
        Hash(out.finish())
    }
}

/// Whether the gateway loads this table into memory, and decides from it.
pub fn is_loaded_table(table: &str) -> bool {
    !TABLES_NOT_LOADED.contains(&table)
}

/// One hash of those of `rows` that are in loaded tables. They must come in the order of their names.
pub fn hash_of_access<'a>(rows: impl IntoIterator<Item = (&'a String, &'a Hash)>) -> Hash {
    let mut out = Canonical::default();
    for (name, hash) in rows {
        if is_loaded_table(name.split('/').next().unwrap_or_default()) {
            out.bytes(name);
            out.bytes(hash.0);
        }
    }
    Hash(out.finish())
}
