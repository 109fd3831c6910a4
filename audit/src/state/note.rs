//! What a row says of the stored state. It is the last entry of the row's detail, under the key `state`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Hash;
use crate::row::{Row, STATE_KEY};

/// What one row's commit stored, and what the gateway had read before. It holds hashes and IDs alone.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct StateNote {
    /// By `TABLE/KEY`.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub table_rows: BTreeMap<String, RowChange>,
    /// Of rooms of the row's own tier, like `peers` and `loaded_rooms`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub snapshots: Vec<SnapshotNote>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub peers: Vec<PeerNote>,
    /// Of the row's edit as it is stored, if it is stored encrypted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub encrypted_update: Option<Hash>,
    /// The chains whose rooms were all deleted.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub emptied: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub loaded_access: Option<LoadNote>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub loaded_rooms: BTreeMap<String, LoadNote>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub baseline: Option<BaselineNote>,
}

/// One row of a table before and after a write. `None` means that there was no such row.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct RowChange {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub was: Option<Hash>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub is: Option<Hash>,
}

/// A snapshot that took the place of a room's earlier one, and of its updates up to `seq`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SnapshotNote {
    pub room: String,
    pub seq: u64,
    pub hash: Hash,
}

/// A peer ID that was given to `author`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PeerNote {
    pub room: String,
    /// In decimal, since a number in JSON may lose digits.
    pub peer: String,
    pub author: String,
}

/// What the gateway read into memory. It shows a forgery that was undone after it had been read.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct LoadNote {
    /// The log's last row at the time of reading.
    pub as_of: u64,
    pub hash: Hash,
}

/// The [`Baseline`](super::Baseline) from this row on.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct BaselineNote {
    pub hash: Hash,
    /// `None` for the seal, which is the first baseline.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub replaces: Option<Hash>,
}

impl StateNote {
    /// The entry of a row's detail. `None` if there is nothing to note.
    pub fn into_entry(self) -> Option<Value> {
        (self != Self::default()).then(|| json!({ STATE_KEY: self }))
    }

    /// An empty note for a row that has none.
    pub fn of(row: &Row) -> Self {
        #[derive(Deserialize)]
        struct Entry {
            state: Option<StateNote>,
        }
        let entries = row.detail.as_deref().and_then(|detail| serde_json::from_str::<Vec<Entry>>(detail).ok());
        entries.and_then(|mut entries| entries.pop()?.state).unwrap_or_default()
    }
}
