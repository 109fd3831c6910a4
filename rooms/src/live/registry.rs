//! The tiers in memory: finding, compacting and unloading them.

use std::{
    collections::{BTreeMap, HashMap},
    sync::{Arc, Weak},
    time::Duration,
};

use parking_lot::Mutex;
use tiergate_authorizer::bucket::Bucket;
use tiergate_policies::{DocId, Permit, Region, TierTag, Timestamp};
use tiergate_store::Store;
use tiergate_sync_core::{integrity::Schema, long_work};
use tokio::{
    task::block_in_place,
    time::{Instant, sleep},
};

use super::{LiveTier, RoomMessage};
use crate::{quota::Allowance, region::WrongRegion};

const UPKEEP_INTERVAL: Duration = Duration::from_secs(1);

/// How the rooms of one gateway behave.
pub struct RoomSettings {
    /// How long a tier with no client stays in memory.
    pub idle_time: Duration,
    pub compact_after_bytes: usize,
    /// The quotas of a user who has none of their own.
    pub allowance: Allowance,
    /// By type of document.
    pub schemas: Arc<BTreeMap<String, Schema>>,
    pub sweep_interval: Duration,
    /// This gateway's region, and the address of each other region's gateway.
    pub region: Option<Region>,
    pub regions: BTreeMap<Region, String>,
    /// Stands for the last time that the database was restored from a backup.
    pub last_restore: Option<u64>,
    /// Puts a message into the form in which the nodes of a cluster exchange it.
    pub encode_message: fn(RoomMessage) -> Vec<u8>,
}

/// All tiers that are in memory.
pub struct Rooms {
    pub(super) store: Arc<Store>,
    started_at: Timestamp,
    settings: RoomSettings,
    pub(super) live: Mutex<HashMap<Arc<str>, CachedTier>>,
    /// What each document has used of its cap, while it has a tier here.
    paces: Mutex<HashMap<DocId, Weak<Mutex<Bucket>>>>,
}

/// A tier, and when it was last in use.
type CachedTier = (Arc<LiveTier>, Instant);

impl Rooms {
    pub fn new(store: Arc<Store>, settings: RoomSettings) -> Self {
        long_work::run_with(|work| block_in_place(work));
        Self { store, started_at: Timestamp::now(), settings, live: Mutex::default(), paces: Mutex::default() }
    }

    /// Refuses a document whose workspace belongs in another region.
    pub fn check_region(&self, doc: &DocId) -> Result<(), WrongRegion> {
        let access = self.store.index().read();
        let workspace = access.documents().get(doc).and_then(|doc| doc.workspace.as_ref());
        match access.foreign_region(workspace, self.settings.region.as_ref()) {
            Some(region) => {
                Err(WrongRegion { region: region.clone(), url: self.settings.regions.get(region).cloned() })
            }
            None => Ok(()),
        }
    }

    /// `None` if the document has gone since the permit was given.
    pub fn get(&self, _: &Permit, doc: &DocId, tier: &TierTag) -> Option<Arc<LiveTier>> {
        self.entry(doc, tier)
    }

    pub(super) fn entry(&self, doc: &DocId, tier: &TierTag) -> Option<Arc<LiveTier>> {
        let id: Arc<str> = format!("{doc}/{tier}").into();
        let owner = self.store.index().read().documents().get(doc)?.owner.clone();
        let new = || {
            Arc::new(LiveTier::new(
                &self.store,
                &id,
                (doc, tier),
                &owner,
                self.pace(doc),
                self.started_at,
                &self.settings,
            ))
        };
        let mut live = self.live.lock();
        let (tier, last_used) = live.entry(Arc::clone(&id)).or_insert_with(|| (new(), Instant::now()));
        *last_used = Instant::now();
        Some(Arc::clone(tier))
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

    /// The store knows nothing of who wrote in these.
    pub fn ephemeral_written_by(&self, is_theirs: impl Fn(&str) -> bool) -> Vec<(DocId, TierTag)> {
        let has_theirs = |tier: &&Arc<LiveTier>| {
            tier.relayed.as_ref().is_some_and(|rooms| {
                rooms.lock().values().flat_map(|room| &room.authors).any(|(_, name)| is_theirs(name))
            })
        };
        let live = self.live.lock();
        live.values()
            .map(|(tier, _)| tier)
            .filter(has_theirs)
            .map(|tier| (tier.doc.clone(), tier.tag.clone()))
            .collect()
    }

    /// For a document of one tier.
    pub fn has_listeners(&self, doc: &DocId) -> bool {
        let tier =
            self.live.lock().get(format!("{doc}/{}", TierTag::public()).as_str()).map(|(tier, _)| Arc::clone(tier));
        tier.is_some_and(|tier| !tier.audience.lock().is_empty())
    }

    pub(super) fn all(&self) -> Vec<Arc<LiveTier>> {
        self.live.lock().values().map(|(tier, _)| Arc::clone(tier)).collect()
    }

    /// Compacts, sweeps and unloads, for as long as the gateway runs.
    pub async fn run_maintenance(&self) {
        loop {
            sleep(UPKEEP_INTERVAL).await;
            for tier in self.all() {
                tier.maintain(&self.settings, UPKEEP_INTERVAL).await;
                if let Err(error) =
                    tier.sweep(&self.settings.schemas, self.settings.sweep_interval, UPKEEP_INTERVAL).await
                {
                    tracing::warn!(room = &*tier.id, %error, "a sweep failed");
                }
            }
            self.unload_idle(Instant::now());
        }
    }

    /// Subscriptions and edits on their way to the store each hold their tier, so one that only
    /// this map holds has nothing to lose, unless it is ephemeral or remembers who was present.
    fn unload_idle(&self, now: Instant) {
        let is_idle = |_: &Arc<str>, (tier, last_used): &mut CachedTier| {
            let remembers_presence = tier.audience.lock().tidy();
            if Arc::strong_count(tier) > 1 {
                *last_used = now;
                return false;
            }
            let is_gone = !self.store.index().read().documents().contains_key(&tier.doc);
            is_gone
                || (!tier.is_ephemeral()
                    && !remembers_presence
                    && now.saturating_duration_since(*last_used) >= self.settings.idle_time)
        };
        let idle: Vec<_> = self.live.lock().extract_if(is_idle).collect();
        for (id, _) in idle {
            tracing::debug!(room = &*id, "unloaded a room");
        }
        self.paces.lock().retain(|_, pace| pace.strong_count() > 0);
    }
}
