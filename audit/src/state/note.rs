//! What a row says of the stored state. It is the last entry of the row's detail, under the key `state`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Hash;
use crate::{
    canonical::Canonical,
    checkpoint::{PublicKey, Signer},
    finding::Finding,
    row::{Row, STATE_KEY},
};

const SIGNED_PREFIX: &[u8] = b"tiergate state\0";

/// What one row's commit stored, and what the gateway had read before. It holds hashes and IDs alone.
///
/// Its signature covers its JSON, so the fields keep their order, and a new one is left out where it is empty.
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
    /// By the checkpoint key, in hex. Anyone who can write to the database can add a row with the right hash. Without
    /// this, such a row could put another text or another past in the place of what a checkpoint covers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub signature: Option<String>,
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
    /// Whether it changes what the tables must hold, beyond adding the row's own edit.
    pub fn needs_signature(&self) -> bool {
        let Self { table_rows, snapshots, peers, emptied, baseline, .. } = self;
        !(table_rows.is_empty() && snapshots.is_empty() && peers.is_empty() && emptied.is_empty() && baseline.is_none())
    }

    /// Signs it for `row`, if it needs that.
    pub fn sign(&mut self, row: &Row, signer: &Signer) -> Result<(), String> {
        if self.needs_signature() {
            self.signature = Some(hex::encode(signer.sign_bytes(&self.signed_message(row))?));
        }
        Ok(())
    }

    pub fn is_signed_by(&self, key: &PublicKey, row: &Row) -> bool {
        let signature = self.signature.as_ref().and_then(|signature| hex::decode(signature).ok());
        signature.is_some_and(|signature| key.has_signed(&self.signed_message(row), &signature))
    }

    /// Reports it if it needs a signature, and lacks that of `key`.
    pub fn check_signature(&self, key: &PublicKey, row: &Row) -> Option<Finding> {
        let is_forged = self.needs_signature() && !self.is_signed_by(key, row);
        is_forged.then(|| Finding::at(row, "it changes what is stored, and the gateway has not signed it"))
    }

    fn signed_message(&self, row: &Row) -> Vec<u8> {
        let mut out = Canonical::default();
        out.number(row.id);
        out.bytes(&*row.chain);
        out.number(row.seq);
        // Maps with string keys and plain values always serialize.
        out.bytes(serde_json::to_vec(&Self { signature: None, ..self.clone() }).unwrap_or_default());
        [SIGNED_PREFIX, &out.finish()].concat()
    }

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
