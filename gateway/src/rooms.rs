//! The rooms in memory: loading, who listens, compaction and unloading.

use std::{
    collections::HashMap,
    sync::{
        Arc, Weak,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    time::Duration,
};

use parking_lot::Mutex;
use tiergate_policies::{DocId, DocKind, Permit, TierTag, Timestamp};
use tiergate_store::{DocUsage, Lineage, Store, StoredRoom};
use tiergate_sync_core::{Room, Stored};
use tokio::{
    sync::{OwnedMappedMutexGuard, OwnedMutexGuard},
    task::block_in_place,
    time::{Instant, sleep},
};

use crate::{limits::Bucket, settings::Settings, socket::Outbox};

const UPKEEP_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
#[error("the document cannot be loaded; the gateway's log has the cause")]
pub struct LoadFailed;

pub struct Rooms {
    store: Arc<Store>,
    idle_time: Duration,
    compact_after_bytes: usize,
    live: Mutex<HashMap<Arc<str>, Kept>>,
    /// What each document has used of its cap, while it has a room.
    paces: Mutex<HashMap<DocId, Weak<Mutex<Bucket>>>>,
}

/// A room, and when it was last in use.
type Kept = (Arc<LiveRoom>, Instant);

impl Rooms {
    pub fn new(store: Arc<Store>, settings: &Settings) -> Self {
        let (idle_time, compact_after_bytes) = (settings.room_idle, settings.compact_after_bytes);
        Self { store, idle_time, compact_after_bytes, live: Mutex::default(), paces: Mutex::default() }
    }

    /// `None` if the document has gone since the permit was given.
    pub fn get(&self, _: &Permit, doc: &DocId, tier: &TierTag) -> Option<Arc<LiveRoom>> {
        let id: Arc<str> = format!("{doc}/{tier}").into();
        let (name, owner) =
            self.store.index().read().documents().get(doc).map(|doc| (doc.name().clone(), doc.owner.clone()))?;
        let new = || LiveRoom {
            id: Arc::clone(&id),
            name: format!("{name}/{tier}").into(),
            doc: doc.clone(),
            usage: self.store.usage().of(doc, &owner),
            pace: self.pace(doc),
            store: Arc::clone(&self.store),
            loaded: Arc::default(),
            relayed: (doc.kind() == DocKind::Ephemeral).then(Mutex::default),
            is_pressed: AtomicBool::new(false),
            listeners: Mutex::default(),
            last_number: AtomicU64::new(0),
        };
        let mut live = self.live.lock();
        let (room, last_used) = live.entry(Arc::clone(&id)).or_insert_with(|| (Arc::new(new()), Instant::now()));
        *last_used = Instant::now();
        Some(Arc::clone(room))
    }

    fn pace(&self, doc: &DocId) -> Arc<Mutex<Bucket>> {
        let mut paces = self.paces.lock();
        let pace = paces.get(doc).and_then(Weak::upgrade).unwrap_or_default();
        paces.insert(doc.clone(), Arc::downgrade(&pace));
        pace
    }

    pub fn count(&self) -> usize {
        self.live.lock().len()
    }

    /// For a document of one tier.
    pub fn has_listeners(&self, doc: &DocId) -> bool {
        let room =
            self.live.lock().get(format!("{doc}/{}", TierTag::public()).as_str()).map(|(room, _)| Arc::clone(room));
        room.is_some_and(|room| !room.listeners.lock().is_empty())
    }

    /// Compacts and unloads, for as long as the gateway runs.
    pub async fn keep(&self) {
        loop {
            sleep(UPKEEP_INTERVAL).await;
            let rooms: Vec<_> = self.live.lock().values().map(|(room, _)| Arc::clone(room)).collect();
            for room in rooms {
                room.compact_if_due(self.compact_after_bytes).await;
            }
            self.unload_idle(Instant::now());
        }
    }

    /// Subscriptions and edits on their way to the store each hold their room, so one that only
    /// this map holds has nothing to lose, unless it is ephemeral.
    fn unload_idle(&self, now: Instant) {
        let is_idle = |_: &Arc<str>, (room, last_used): &mut Kept| {
            if Arc::strong_count(room) > 1 {
                *last_used = now;
                return false;
            }
            let is_gone = !self.store.index().read().documents().contains_key(&room.doc);
            is_gone || (room.relayed.is_none() && now.saturating_duration_since(*last_used) >= self.idle_time)
        };
        let idle: Vec<_> = self.live.lock().extract_if(is_idle).collect();
        for (id, _) in idle {
            tracing::debug!(room = &*id, "unloaded a room");
        }
        self.paces.lock().retain(|_, pace| pace.strong_count() > 0);
    }
}

pub struct LiveRoom {
    /// Also the name of its chain.
    pub id: Arc<str>,
    /// What clients call it, which differs from its ID for an app document.
    pub name: Arc<str>,
    doc: DocId,
    pub usage: Arc<DocUsage>,
    pub pace: Arc<Mutex<Bucket>>,
    store: Arc<Store>,
    loaded: Arc<tokio::sync::Mutex<Option<Loaded>>>,
    /// For an ephemeral document, what would otherwise be in the store.
    pub relayed: Option<Mutex<StoredRoom>>,
    /// An edit did not fit a quota, and might after a compaction.
    pub is_pressed: AtomicBool,
    listeners: Mutex<Vec<(u64, Arc<Outbox>)>>,
    last_number: AtomicU64,
}

/// Whoever edits a room or starts to listen queues the entry before letting go, so that the log has
/// the room's own order.
pub type Locked = OwnedMappedMutexGuard<Option<Loaded>, Loaded>;

pub struct Loaded {
    pub room: Room,
    pub lineage: Lineage,
    /// The size of the updates since the last snapshot.
    logged_bytes: usize,
    snapshot_bytes: usize,
}

impl Loaded {
    fn is_usable(&self) -> bool {
        !self.room.is_spoiled() && !self.lineage.is_lost()
    }

    /// Waiting for the log to outgrow the snapshot keeps the cost of compaction linear.
    fn is_due(&self, compact_after_bytes: usize, is_pressed: bool) -> bool {
        let threshold =
            if is_pressed { self.snapshot_bytes / 16 } else { compact_after_bytes.max(self.snapshot_bytes) };
        self.is_usable() && self.logged_bytes > threshold
    }
}

impl LiveRoom {
    /// Loads the room first if it is not in memory, or if memory no longer matches the log.
    pub async fn lock(&self, permit: &Permit) -> Result<Locked, LoadFailed> {
        let mut slot = Arc::clone(&self.loaded).lock_owned().await;
        if !slot.as_ref().is_some_and(Loaded::is_usable) {
            if slot.is_some() {
                self.store.log().flush().await;
            }
            let loaded = Box::pin(self.load(permit)).await;
            *slot = Some(loaded.map_err(|error| {
                tracing::error!(room = &*self.id, error, "a room failed to load");
                LoadFailed
            })?);
        }
        OwnedMutexGuard::try_map(slot, Option::as_mut).map_err(|_| LoadFailed)
    }

    async fn load(&self, permit: &Permit) -> Result<Loaded, String> {
        let StoredRoom { snapshot, updates, authors } = match &self.relayed {
            Some(relayed) => relayed.lock().clone(),
            None => self.store.room(permit, &self.id).await.map_err(|error| error.to_string())?,
        };
        let (logged_bytes, snapshot_bytes) =
            (updates.iter().map(Vec::len).sum(), snapshot.as_ref().map_or(0, Vec::len));
        let room =
            block_in_place(|| Room::load(Stored { snapshot, updates, authors })).map_err(|error| error.to_string())?;
        tracing::debug!(room = &*self.id, "loaded a room");
        let mut loaded = Loaded { room, lineage: Lineage::default(), logged_bytes, snapshot_bytes };
        self.grow(&mut loaded, 0);
        Ok(loaded)
    }

    /// Counts an update that is on its way to the log.
    pub fn grow(&self, loaded: &mut Loaded, bytes: usize) {
        loaded.logged_bytes += bytes;
        self.usage.set(&self.id, (loaded.logged_bytes + loaded.snapshot_bytes) as u64);
    }

    async fn compact_if_due(&self, after_bytes: usize) {
        // A busy room is not waited for; the next round will find it.
        let Ok(mut slot) = tokio::time::timeout(UPKEEP_INTERVAL, self.loaded.lock()).await else { return };
        let is_pressed = self.is_pressed.swap(false, Ordering::Relaxed);
        let Some(loaded) = slot.as_mut().filter(|loaded| loaded.is_due(after_bytes, is_pressed)) else { return };
        let snapshot = match block_in_place(|| loaded.room.snapshot()) {
            Ok(snapshot) => snapshot,
            Err(error) => return tracing::error!(room = &*self.id, %error, "a room failed to compact"),
        };
        (loaded.logged_bytes, loaded.snapshot_bytes) = (0, snapshot.len());
        self.grow(loaded, 0);
        if let Some(relayed) = &self.relayed {
            self.store.log().flush().await;
            if loaded.is_usable() {
                let relayed = &mut *relayed.lock();
                (relayed.snapshot, relayed.updates) = (Some(snapshot), Vec::new());
            }
            return;
        }
        // The turn keeps a deletion from slipping in ahead, which this snapshot would undo.
        let turn = self.store.log().turn().await;
        if self.store.index().read().document(&self.doc, Timestamp::now()).is_some() {
            turn.compact(Arc::clone(&self.id), snapshot, loaded.lineage.clone());
            tracing::debug!(room = &*self.id, "compacted a room");
        }
    }

    /// A number that this room has not given before. One counter for all rooms would tell a reader
    /// how busy the others are.
    pub fn next_number(&self) -> u64 {
        self.last_number.fetch_add(1, Ordering::Relaxed) + 1
    }

    pub fn listen(self: &Arc<Self>, subscription: u64, outbox: &Arc<Outbox>) -> Listening {
        self.listeners.lock().push((subscription, Arc::clone(outbox)));
        Listening { room: Arc::clone(self), subscription }
    }

    /// Calls `tell` with each subscription and its outbox.
    pub fn each_listener(&self, mut tell: impl FnMut(u64, &Outbox)) {
        self.listeners.lock().iter().for_each(|(subscription, outbox)| tell(*subscription, outbox));
    }
}

/// A place among a room's listeners, until dropped.
pub struct Listening {
    pub room: Arc<LiveRoom>,
    pub subscription: u64,
}

impl Drop for Listening {
    fn drop(&mut self) {
        self.room.listeners.lock().retain(|(subscription, _)| *subscription != self.subscription);
    }
}
