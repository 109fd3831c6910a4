//! The tiers in memory: finding, compacting and unloading them.

mod audience;
mod crowd;
mod draft;
mod inbox;
mod live;
mod remote;
mod step;
mod sweep;

use std::{
    collections::{BTreeMap, HashMap},
    sync::{Arc, Weak},
    time::Duration,
};

use parking_lot::Mutex;
use tiergate_authorizer::bucket::Bucket;
use tiergate_policies::{DocId, Permit, TierTag, Timestamp};
use tiergate_store::Store;
use tiergate_sync_core::integrity::Schema;
use tokio::time::{Instant, sleep};

pub use self::{
    audience::{Listener, Listening, RoomKind, Sight},
    draft::Draft,
    live::{LiveTier, Locked},
    step::Step,
};
use crate::settings::Settings;

const UPKEEP_INTERVAL: Duration = Duration::from_secs(1);

pub struct Rooms {
    store: Arc<Store>,
    started_at: Timestamp,
    idle_time: Duration,
    compact_after_bytes: usize,
    schemas: Arc<BTreeMap<String, Schema>>,
    sweep_interval: Duration,
    live: Mutex<HashMap<Arc<str>, Kept>>,
    /// What each document has used of its cap, while it has a tier here.
    paces: Mutex<HashMap<DocId, Weak<Mutex<Bucket>>>>,
}

/// A tier, and when it was last in use.
type Kept = (Arc<LiveTier>, Instant);

impl Rooms {
    pub fn new(store: Arc<Store>, settings: &Settings) -> Self {
        let (idle_time, compact_after_bytes) = (settings.room_idle, settings.compact_after_bytes);
        Self {
            store,
            started_at: Timestamp::now(),
            idle_time,
            compact_after_bytes,
            schemas: Arc::clone(&settings.schemas),
            sweep_interval: settings.sweep_interval,
            live: Mutex::default(),
            paces: Mutex::default(),
        }
    }

    /// `None` if the document has gone since the permit was given.
    pub fn get(&self, _: &Permit, doc: &DocId, tier: &TierTag) -> Option<Arc<LiveTier>> {
        self.entry(doc, tier)
    }

    fn entry(&self, doc: &DocId, tier: &TierTag) -> Option<Arc<LiveTier>> {
        let id: Arc<str> = format!("{doc}/{tier}").into();
        let owner = self.store.index().read().documents().get(doc)?.owner.clone();
        let new = || Arc::new(LiveTier::new(&self.store, &id, (doc, tier), &owner, self.pace(doc), self.started_at));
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

    fn all(&self) -> Vec<Arc<LiveTier>> {
        self.live.lock().values().map(|(tier, _)| Arc::clone(tier)).collect()
    }

    /// Compacts, sweeps and unloads, for as long as the gateway runs.
    pub async fn keep(&self) {
        loop {
            sleep(UPKEEP_INTERVAL).await;
            for tier in self.all() {
                tier.tend(self.compact_after_bytes, UPKEEP_INTERVAL).await;
                if let Err(error) = tier.sweep(&self.schemas, self.sweep_interval, UPKEEP_INTERVAL).await {
                    tracing::warn!(room = &*tier.id, %error, "a sweep failed");
                }
            }
            self.unload_idle(Instant::now());
        }
    }

    /// Subscriptions and edits on their way to the store each hold their tier, so one that only
    /// this map holds has nothing to lose, unless it is ephemeral or remembers who was present.
    fn unload_idle(&self, now: Instant) {
        let is_idle = |_: &Arc<str>, (tier, last_used): &mut Kept| {
            let remembers_presence = tier.audience.lock().tidy();
            if Arc::strong_count(tier) > 1 {
                *last_used = now;
                return false;
            }
            let is_gone = !self.store.index().read().documents().contains_key(&tier.doc);
            is_gone
                || (!tier.is_ephemeral()
                    && !remembers_presence
                    && now.saturating_duration_since(*last_used) >= self.idle_time)
        };
        let idle: Vec<_> = self.live.lock().extract_if(is_idle).collect();
        for (id, _) in idle {
            tracing::debug!(room = &*id, "unloaded a room");
        }
        self.paces.lock().retain(|_, pace| pace.strong_count() > 0);
    }
}
