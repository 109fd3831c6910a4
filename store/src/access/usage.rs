//! How many bytes each document and each owner take, for quotas.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use parking_lot::Mutex;
use tiergate_policies::{DocId, Subject, TierTag};

/// The stored bytes of every document and every owner.
#[derive(Default)]
pub struct Usage {
    documents: Mutex<HashMap<DocId, Arc<DocUsage>>>,
    owners: Mutex<HashMap<Subject, Arc<AtomicU64>>>,
}

/// The stored bytes of one document, and of all its owner's documents.
pub struct DocUsage {
    pub owner: Subject,
    /// The bytes of each room, until the document is deleted.
    rooms: Mutex<Option<HashMap<Arc<str>, u64>>>,
    bytes: AtomicU64,
    owners_bytes: Arc<AtomicU64>,
}

impl Usage {
    pub fn of(&self, doc: &DocId, owner: &Subject) -> Arc<DocUsage> {
        let new = || DocUsage {
            owner: owner.clone(),
            rooms: Mutex::new(Some(HashMap::new())),
            bytes: AtomicU64::new(0),
            owners_bytes: Arc::clone(self.owners.lock().entry(owner.clone()).or_default()),
        };
        Arc::clone(self.documents.lock().entry(doc.clone()).or_insert_with(|| Arc::new(new())))
    }

    pub fn owned_by(&self, owner: &Subject) -> u64 {
        self.owners.lock().get(owner).map_or(0, |bytes| bytes.load(Ordering::Relaxed))
    }

    /// Takes the figures of `measured`. Rooms in memory go on counting into the same places.
    pub(crate) fn replace(&self, measured: Self) {
        for usage in self.documents.lock().values() {
            let rooms: Vec<_> = usage.rooms.lock().iter().flat_map(HashMap::keys).cloned().collect();
            rooms.iter().for_each(|room| usage.set(room, 0));
        }
        for (doc, found) in measured.documents.into_inner() {
            let usage = self.of(&doc, &found.owner);
            found.rooms.lock().iter().flatten().for_each(|(room, bytes)| usage.set(room, *bytes));
        }
    }

    pub(crate) fn forget_tier(&self, doc: &DocId, tag: &TierTag) {
        let (Some(usage), tier) = (self.documents.lock().get(doc).cloned(), format!("{doc}/{tag}")) else { return };
        let is_its =
            |room: &&Arc<str>| room.strip_prefix(&tier).is_some_and(|part| part.is_empty() || part.starts_with('/'));
        let rooms: Vec<_> = usage.rooms.lock().iter().flat_map(HashMap::keys).filter(is_its).cloned().collect();
        rooms.iter().for_each(|room| usage.set(room, 0));
    }

    pub(crate) fn forget(&self, doc: &DocId) {
        if let Some(usage) = self.documents.lock().remove(doc) {
            usage.rooms.lock().take();
            usage.owners_bytes.fetch_sub(usage.bytes.swap(0, Ordering::Relaxed), Ordering::Relaxed);
        }
    }
}

impl DocUsage {
    pub fn set(&self, room: &Arc<str>, bytes: u64) {
        if let Some(rooms) = &mut *self.rooms.lock() {
            let growth = bytes.wrapping_sub(rooms.insert(Arc::clone(room), bytes).unwrap_or(0));
            self.bytes.fetch_add(growth, Ordering::Relaxed);
            self.owners_bytes.fetch_add(growth, Ordering::Relaxed);
        }
    }

    /// For a room that another node has written to.
    pub fn add(&self, room: &Arc<str>, bytes: u64) {
        let known = self.rooms.lock().as_ref().and_then(|rooms| rooms.get(room).copied());
        self.set(room, known.unwrap_or(0) + bytes);
    }

    pub fn bytes(&self) -> u64 {
        self.bytes.load(Ordering::Relaxed)
    }

    pub fn owners_bytes(&self) -> u64 {
        self.owners_bytes.load(Ordering::Relaxed)
    }
}
