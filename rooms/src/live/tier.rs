//! One tier in memory. Its rooms share a lock and a chain, and each is loaded when it is first needed.

use std::{
    collections::{BTreeSet, HashMap},
    sync::{Arc, atomic::AtomicBool},
};

use parking_lot::Mutex;
use tiergate_authorizer::bucket::Bucket;
use tiergate_policies::{DocId, DocKind, Permit, Subject, TierTag, Timestamp};
use tiergate_store::{DocUsage, Lineage, Store, StoredRoom};
use tiergate_sync_core::{Part, RoomData, Tier};
use tokio::{
    sync::{OwnedMappedMutexGuard, OwnedMutexGuard},
    task::block_in_place,
    time::Instant,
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
    pub(super) sizes: HashMap<Part, RoomSize>,
    /// The type of document that the content was last swept as, unless it has changed since.
    pub(super) swept_as: Option<String>,
    pub(super) swept_at: Option<Instant>,
}

/// What one room takes in the store.
pub(super) struct RoomSize {
    room: Arc<str>,
    /// Of the updates since the snapshot.
    pub logged_bytes: usize,
    pub snapshot_bytes: usize,
    /// Whether the snapshot is known to be no larger than its history alone.
    pub is_smallest: bool,
}

impl RoomSize {
    pub fn bytes(&self) -> usize {
        self.logged_bytes + self.snapshot_bytes
    }
}

impl LoadedTier {
    /// Whether nothing is stored for a room that is in memory.
    pub(super) fn is_empty(&self, part: &Part) -> bool {
        self.sizes.get(part).is_none_or(|size| size.bytes() == 0)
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

    pub(super) fn empty_inbox(&self, loaded: &mut LoadedTier) {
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
        let room = format!("{}{}", self.id, part.suffix()).into();
        let size = RoomSize { room, logged_bytes, snapshot_bytes, is_smallest: false };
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
    pub(super) async fn flush(&self) -> Result<(), LoadFailed> {
        self.store.log().try_flush().await.map_err(|error| self.failed(error))
    }

    fn failed(&self, error: impl std::fmt::Display) -> LoadFailed {
        tracing::error!(room = &*self.id, %error, "a room failed to load");
        LoadFailed
    }

    fn count(&self, size: &RoomSize) {
        self.usage.set(&size.room, size.bytes() as u64);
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
            size.is_smallest = false;
            self.count(size);
        }
    }
}
