//! Replaces a room's stored updates with one snapshot.
//!
//! A snapshot has the history and the state, so it holds an image twice. Where a quota has no space for that, the
//! history is stored alone.

use std::{
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use tiergate_sync_core::{Part, RoomError};
use tokio::{
    task::block_in_place,
    time::{Instant, timeout},
};

use super::{
    RoomChange, RoomSettings,
    tier::{LiveTier, LoadedTier, RoomSize},
};

/// What a compaction is for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Goal {
    FastLoad,
    LeastSpace,
}

impl Goal {
    /// Waiting for the log to grow in step with the snapshot keeps the cost of compaction linear.
    fn is_due(self, size: &RoomSize, compact_after_bytes: usize) -> bool {
        match self {
            Self::FastLoad => size.logged_bytes > compact_after_bytes.max(size.snapshot_bytes),
            Self::LeastSpace if size.is_smallest => size.logged_bytes > size.snapshot_bytes / 16,
            Self::LeastSpace => size.bytes() > 0,
        }
    }
}

impl LiveTier {
    /// Compacts what is due, and unloads the forks that nobody listens to. A busy tier is left for the next round.
    pub(super) async fn maintain(&self, settings: &RoomSettings, patience: Duration) {
        let Ok(mut slot) = timeout(patience, self.loaded.lock()).await else { return };
        slot.iter_mut().for_each(|loaded| self.empty_inbox(loaded));
        let Some(loaded) = slot.as_mut().filter(|loaded| loaded.is_usable()) else { return };
        let goal = if self.is_over_quota.swap(false, Ordering::Relaxed) { Goal::LeastSpace } else { Goal::FastLoad };
        let is_slow = |part: &Part, size: &RoomSize| size.logged_bytes > 0 && loaded.tier.is_slow_to_load(part);
        let due = loaded.sizes.iter().filter(|(part, size)| {
            (goal.is_due(size, settings.compact_after_bytes) || is_slow(part, size)) && loaded.tier.has(part)
        });
        for part in due.map(|(part, _)| part.clone()).collect::<Vec<_>>() {
            self.compact(loaded, part, goal, settings).await;
        }
        loaded.tier.unload_forks(|author| !self.audience.lock().listens_to(&Part::Fork(author.to_owned())));
        loaded.sizes.retain(|part, _| loaded.tier.has(part));
    }

    async fn compact(&self, loaded: &mut LoadedTier, part: Part, goal: Goal, settings: &RoomSettings) {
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
        let snapshot = match block_in_place(|| self.take_snapshot(loaded, &part, goal, settings)) {
            Ok(snapshot) => snapshot,
            Err(error) => return tracing::error!(room = &*self.id, %error, "a room failed to compact"),
        };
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

    /// The room counts with the size of the result from now on.
    fn take_snapshot(
        &self,
        loaded: &mut LoadedTier,
        part: &Part,
        goal: Goal,
        settings: &RoomSettings,
    ) -> Result<Vec<u8>, RoomError> {
        let mut snapshot = loaded.tier.snapshot(part)?;
        let growth = snapshot.len().saturating_sub(loaded.sizes.get(part).map_or(0, RoomSize::bytes));
        let allowance = settings.allowance.of(&self.store.index().read(), &self.usage.current_owner());
        let lacks_space = goal == Goal::LeastSpace || allowance.fits(&self.usage, growth as u64).is_err();
        if lacks_space {
            snapshot = std::cmp::min_by_key(snapshot, loaded.tier.history(part)?, Vec::len);
        }
        self.reset(loaded, part, snapshot.len());
        if let Some(size) = loaded.sizes.get_mut(part) {
            size.is_smallest = lacks_space;
        }
        Ok(snapshot)
    }
}
