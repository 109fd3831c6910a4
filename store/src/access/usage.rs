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
    #[deprecated(note = "it does not follow a transfer; use `current_owner`")]
    pub owner: Subject,
    /// Taken after `rooms`.
    account: Mutex<Account>,
    /// The bytes of each room, until the document is deleted.
    rooms: Mutex<Option<HashMap<Arc<str>, u64>>>,
    bytes: AtomicU64,
}

/// Whose quota a document counts against.
struct Account {
    owner: Subject,
    /// Of all the owner's documents.
    bytes: Arc<AtomicU64>,
}

impl Usage {
    pub fn of(&self, doc: &DocId, owner: &Subject) -> Arc<DocUsage> {
        #[allow(deprecated)]
        let new = || DocUsage {
            owner: owner.clone(),
            rooms: Mutex::new(Some(HashMap::new())),
            bytes: AtomicU64::new(0),
            account: Mutex::new(self.account_of(owner)),
        };
        Arc::clone(self.documents.lock().entry(doc.clone()).or_insert_with(|| Arc::new(new())))
    }

    fn account_of(&self, owner: &Subject) -> Account {
        Account { owner: owner.clone(), bytes: Arc::clone(self.owners.lock().entry(owner.clone()).or_default()) }
    }

    /// Moves the bytes of `doc` to the account of `owner`.
    pub(crate) fn set_owner(&self, doc: &DocId, owner: &Subject) {
        let Some(usage) = self.documents.lock().get(doc).cloned() else { return };
        let new = self.account_of(owner);
        // No room grows meanwhile.
        let _rooms = usage.rooms.lock();
        let mut account = usage.account.lock();
        account.bytes.fetch_sub(usage.bytes(), Ordering::Relaxed);
        new.bytes.fetch_add(usage.bytes(), Ordering::Relaxed);
        *account = new;
    }

    /// The stored bytes of one room of `doc`.
    pub fn of_room(&self, doc: &DocId, room: &str) -> u64 {
        let Some(usage) = self.documents.lock().get(doc).cloned() else { return 0 };
        usage.rooms.lock().as_ref().and_then(|rooms| rooms.get(room).copied()).unwrap_or(0)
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
            let owner = found.current_owner();
            self.set_owner(&doc, &owner);
            let usage = self.of(&doc, &owner);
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
            usage.account.lock().bytes.fetch_sub(usage.bytes.swap(0, Ordering::Relaxed), Ordering::Relaxed);
        }
    }
}

impl DocUsage {
    pub fn set(&self, room: &Arc<str>, bytes: u64) {
        if let Some(rooms) = &mut *self.rooms.lock() {
            let growth = bytes.wrapping_sub(rooms.insert(Arc::clone(room), bytes).unwrap_or(0));
            self.bytes.fetch_add(growth, Ordering::Relaxed);
            self.account.lock().bytes.fetch_add(growth, Ordering::Relaxed);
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
        self.account.lock().bytes.load(Ordering::Relaxed)
    }

    pub fn current_owner(&self) -> Subject {
        self.account.lock().owner.clone()
    }
}
