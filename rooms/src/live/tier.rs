//! One tier in memory. Its rooms share a lock and a chain, and each is loaded when it is first needed.

use std::{
    collections::{BTreeSet, HashMap},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use parking_lot::Mutex;
use tiergate_authorizer::bucket::Bucket;
use tiergate_policies::{DocId, DocKind, Permit, Subject, TierTag, Timestamp};
use tiergate_store::{DocUsage, Lineage, Store, StoredRoom};
use tiergate_sync_core::{Part, RoomData, Tier};
use tokio::{
    sync::{OwnedMappedMutexGuard, OwnedMutexGuard},
    task::block_in_place,
    time::{Instant, timeout},
};

use super::{
    Claims, RoomChange, RoomMessage, RoomSettings, Writers, audience::Audience, awaited::Awaiting, inbox::Inbox,
};

#[derive(Debug, thiserror::Error)]
#[error("the document cannot be loaded; the gateway's log has the cause")]
pub struct LoadFailed;

/// One tier in memory, with its rooms and their listeners.
pub struct LiveTier {
    /// Also the name of its chain.
    pub id: Arc<str>,
    pub(super) doc: DocId,
    pub(super) tag: TierTag,
    pub usage: Arc<DocUsage>,
    pub pace: Arc<Mutex<Bucket>>,
    pub audience: Mutex<Audience>,
    pub inbox: Mutex<Inbox>,
    pub writers: Writers,
    pub claims: Mutex<Claims>,
    pub(super) awaiting: Awaiting,
    pub(super) store: Arc<Store>,
    pub(super) encode_message: fn(RoomMessage) -> Vec<u8>,
    pub(super) last_restore: Option<u64>,
    pub(super) loaded: Arc<tokio::sync::Mutex<Option<LoadedTier>>>,
    /// For an ephemeral document, what would otherwise be in the store.
    pub(super) relayed: Option<Mutex<HashMap<Part, StoredRoom>>>,
    /// An edit did not fit a quota, and might after a compaction.
    pub(super) is_over_quota: AtomicBool,
}

/// Whoever edits a room or starts to listen queues the entry before letting go, so that the log has
/// the tier's own order.
pub type LockedTier = OwnedMappedMutexGuard<Option<LoadedTier>, LoadedTier>;

/// The LoroDocs of a tier that are in memory.
pub struct LoadedTier {
    pub tier: Tier,
    pub lineage: Lineage,
    sizes: HashMap<Part, RoomSize>,
    /// The type of document that the content was last swept as, unless it has changed since.
    pub(super) swept_as: Option<String>,
    pub(super) swept_at: Option<Instant>,
}

/// What one room takes in the store.
struct RoomSize {
    room: Arc<str>,
    /// Of the updates since the snapshot.
    logged_bytes: usize,
    snapshot_bytes: usize,
}

impl LoadedTier {
    /// Whether nothing is stored for a room that is in memory.
    pub(super) fn is_empty(&self, part: &Part) -> bool {
        self.sizes.get(part).is_none_or(|size| size.logged_bytes + size.snapshot_bytes == 0)
    }

    pub(super) fn is_usable(&self) -> bool {
        self.tier.has(&Part::Content) && !self.lineage.is_lost()
    }
}

impl LiveTier {
    pub(super) fn new(
        store: &Arc<Store>,
        id: &Arc<str>,
        (doc, tag): (&DocId, &TierTag),
        owner: &Subject,
        pace: Arc<Mutex<Bucket>>,
        started_at: Timestamp,
        settings: &RoomSettings,
    ) -> Self {
        Self {
            id: Arc::clone(id),
            doc: doc.clone(),
            tag: tag.clone(),
            usage: store.usage().of(doc, owner),
            pace,
            audience: Mutex::new(Audience::new(started_at, store)),
            inbox: Mutex::default(),
            writers: Writers::default(),
            claims: Mutex::default(),
            awaiting: Awaiting::default(),
            store: Arc::clone(store),
            encode_message: settings.encode_message,
            last_restore: settings.last_restore,
            loaded: Arc::default(),
            relayed: (doc.kind() == DocKind::Ephemeral && !store.is_shared()).then(Mutex::default),
            is_over_quota: AtomicBool::new(false),
        }
    }

    pub fn exists(&self) -> bool {
        self.store.index().read().document(&self.doc, Timestamp::now()).is_some_and(|doc| doc.tiers.contains(&self.tag))
    }

    /// Whether its content is in this process alone.
    pub fn is_ephemeral(&self) -> bool {
        self.relayed.is_some()
    }

    /// Loads the content and `part` first if they are not in memory, or if memory no longer matches the log.
    pub async fn lock(&self, permit: &Permit, part: &Part) -> Result<LockedTier, LoadFailed> {
        let mut slot = Arc::clone(&self.loaded).lock_owned().await;
        slot.iter_mut().for_each(|loaded| self.empty_inbox(loaded));
        if !slot.as_ref().is_some_and(LoadedTier::is_usable) {
            // A stalled commit may still store an edit of this tier, even if the tier has been unloaded since.
            if slot.is_some() || self.store.log().is_stalled() {
                self.flush().await?;
            }
            let lineage = self.inbox.lock().restart();
            let (stored, size) = Box::pin(self.read(permit, &Part::Content)).await?;
            let tier = block_in_place(|| Tier::load(stored)).map_err(|error| self.failed(error))?;
            self.writers.note_content(&tier);
            tracing::debug!(room = &*self.id, "loaded a room");
            *slot = Some(LoadedTier {
                tier,
                lineage,
                sizes: [(Part::Content, size)].into(),
                swept_as: None,
                swept_at: None,
            });
        }
        let mut loaded = OwnedMutexGuard::try_map(slot, Option::as_mut).map_err(|_| LoadFailed)?;
        if !loaded.tier.has(part) {
            Box::pin(self.load_part(permit, &mut loaded, part)).await?;
        }
        Ok(loaded)
    }

    pub(super) async fn load_part(
        &self,
        permit: &Permit,
        loaded: &mut LoadedTier,
        part: &Part,
    ) -> Result<(), LoadFailed> {
        self.flush().await?;
        let (stored, size) = self.read(permit, part).await?;
        if *part == Part::Comments {
            self.writers.note_comments(stored.authors.iter().map(|(_, name)| name.as_str()));
        }
        // A fork may rest on content that another node has just stored. The changes stay in the inbox,
        // to be compared with write sets.
        self.store.log().catch_up().await;
        let changes = self.inbox.lock().changes.clone();
        Self::follow(loaded, &changes);
        block_in_place(|| loaded.tier.load_part(part, stored)).map_err(|error| self.failed(error))?;
        Self::follow(loaded, &changes);
        if *part == Part::Content {
            self.writers.note_content(&loaded.tier);
        }
        loaded.sizes.insert(part.clone(), size);
        Ok(())
    }

    /// A change can be applied twice. A room that fails at one is spoiled, and loaded again.
    fn follow(loaded: &mut LoadedTier, changes: &[RoomChange]) {
        for change in changes {
            let tier = &mut loaded.tier;
            let taken = match change {
                RoomChange::Relay { part, update, .. } if tier.has(part) && update.len() > 4 << 10 => {
                    block_in_place(|| tier.follow(part, update))
                }
                RoomChange::Relay { part, update, .. } if tier.has(part) => tier.follow(part, update),
                RoomChange::Bind { part, peers, author } if tier.has(part) => tier.bind(part, peers, author),
                _ => Ok(()),
            };
            if taken.is_err() {
                tier.spoil(&Part::Content);
            }
        }
    }

    fn empty_inbox(&self, loaded: &mut LoadedTier) {
        let changes = std::mem::take(&mut self.inbox.lock().changes);
        Self::follow(loaded, &changes);
        for change in &changes {
            match change {
                RoomChange::Relay { part, update, .. } => self.grow(loaded, part, update.len()),
                RoomChange::Compacted { part, bytes } => self.reset(loaded, part, *bytes),
                _ => {}
            }
        }
    }

    async fn read(&self, permit: &Permit, part: &Part) -> Result<(RoomData, RoomSize), LoadFailed> {
        let StoredRoom { snapshot, updates, authors } = match &self.relayed {
            Some(relayed) => relayed.lock().get(part).cloned().unwrap_or_default(),
            None => self.store.room(permit, &self.id, &part.suffix()).await.map_err(|error| self.failed(error))?,
        };
        let logged_bytes = updates.iter().map(Vec::len).sum();
        let snapshot_bytes = snapshot.as_ref().map_or(0, Vec::len);
        let size = RoomSize { room: format!("{}{}", self.id, part.suffix()).into(), logged_bytes, snapshot_bytes };
        self.count(&size);
        Ok((RoomData { snapshot, updates, authors }, size))
    }

    /// The rooms that hold anything.
    pub(super) async fn parts(&self, permit: &Permit) -> Result<BTreeSet<String>, LoadFailed> {
        self.flush().await?;
        let holds_any = |room: &StoredRoom| room.snapshot.is_some() || !room.updates.is_empty();
        match &self.relayed {
            Some(relayed) => {
                Ok(relayed.lock().iter().filter(|(_, room)| holds_any(room)).map(|(part, _)| part.suffix()).collect())
            }
            None => self.store.parts(permit, &self.id).await.map_err(|error| self.failed(error)),
        }
    }

    /// Waits until the store has every edit that was queued.
    async fn flush(&self) -> Result<(), LoadFailed> {
        self.store.log().try_flush().await.map_err(|error| self.failed(error))
    }

    fn failed(&self, error: impl std::fmt::Display) -> LoadFailed {
        tracing::error!(room = &*self.id, %error, "a room failed to load");
        LoadFailed
    }

    fn count(&self, size: &RoomSize) {
        self.usage.set(&size.room, (size.logged_bytes + size.snapshot_bytes) as u64);
    }

    /// Counts an update that is on its way to the log.
    pub(super) fn grow(&self, loaded: &mut LoadedTier, part: &Part, bytes: usize) {
        loaded.swept_as.take_if(|_| *part == Part::Content);
        if let Some(size) = loaded.sizes.get_mut(part) {
            size.logged_bytes += bytes;
            self.count(size);
        }
    }

    pub(super) fn reset(&self, loaded: &mut LoadedTier, part: &Part, snapshot_bytes: usize) {
        loaded.swept_as.take_if(|_| *part == Part::Content);
        if let Some(size) = loaded.sizes.get_mut(part) {
            (size.logged_bytes, size.snapshot_bytes) = (0, snapshot_bytes);
            self.count(size);
        }
    }

    /// Compacts what is due, and unloads the forks that nobody listens to. A busy tier is left for the next round.
    pub(super) async fn maintain(&self, compact_after_bytes: usize, patience: Duration) {
        let Ok(mut slot) = timeout(patience, self.loaded.lock()).await else { return };
        slot.iter_mut().for_each(|loaded| self.empty_inbox(loaded));
        let Some(loaded) = slot.as_mut().filter(|loaded| loaded.is_usable()) else { return };
        let is_over_quota = self.is_over_quota.swap(false, Ordering::Relaxed);
        // Waiting for the log to outgrow the snapshot keeps the cost of compaction linear.
        let is_due = |size: &RoomSize| {
            size.logged_bytes
                > if is_over_quota { size.snapshot_bytes / 16 } else { compact_after_bytes.max(size.snapshot_bytes) }
        };
        let is_slow = |part: &Part, size: &RoomSize| size.logged_bytes > 0 && loaded.tier.is_slow_to_load(part);
        let due =
            loaded.sizes.iter().filter(|(part, size)| (is_due(size) || is_slow(part, size)) && loaded.tier.has(part));
        for part in due.map(|(part, _)| part.clone()).collect::<Vec<_>>() {
            self.compact(loaded, part).await;
        }
        loaded.tier.unload_forks(|author| !self.audience.lock().listens_to(&Part::Fork(author.to_owned())));
        loaded.sizes.retain(|part, _| loaded.tier.has(part));
    }

    async fn compact(&self, loaded: &mut LoadedTier, part: Part) {
        let mut up_to = None;
        if self.store.is_shared() {
            self.store.log().flush().await;
            let Ok(seq) = self.store.last_seq(&self.id).await else { return };
            let asked = Instant::now();
            self.store.log().catch_up().await;
            self.empty_inbox(loaded);
            if !self.store.log().has_caught_up_since(asked) || !loaded.is_usable() {
                return;
            }
            up_to = Some(seq);
        }
        let snapshot = match block_in_place(|| loaded.tier.snapshot(&part)) {
            Ok(snapshot) => snapshot,
            Err(error) => return tracing::error!(room = &*self.id, %error, "a room failed to compact"),
        };
        self.reset(loaded, &part, snapshot.len());
        if let Some(relayed) = &self.relayed {
            let Ok(()) = self.flush().await else { return };
            if let Some(room) = relayed.lock().get_mut(&part).filter(|_| loaded.is_usable()) {
                (room.snapshot, room.updates) = (Some(snapshot).filter(|bytes| !bytes.is_empty()), Vec::new());
            }
            return;
        }
        // The turn keeps a deletion from slipping in ahead, which this snapshot would undo.
        let turn = self.store.log().turn().await;
        if self.exists() {
            let done = vec![RoomChange::Compacted { part: part.clone(), bytes: snapshot.len() }];
            turn.compact(Arc::clone(&self.id), part.suffix(), snapshot, up_to, loaded.lineage.clone());
            self.store.log().send_to_peers(self.changes_message(done));
            tracing::debug!(room = &*self.id, "compacted a room");
        }
    }
}
