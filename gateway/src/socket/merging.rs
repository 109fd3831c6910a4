//! Frames that come faster than a socket's rate wait for its next allowed update, and then pass the gate as one.
//!
//! So a sender over its rate costs the room no more updates than one at its rate, and readers see its edits evenly. To
//! refuse them would stop all its later edits, until it has rejoined and sent them again.

use std::time::Duration;

use loro_protocol::{BatchId, CrdtType};
use tiergate_authorizer::bucket::Pace;
use tiergate_rooms::RoomKind;
use tokio::time::{Instant, sleep_until};

use super::{
    Session,
    reply::BatchIds,
    session::Subscription,
    update::{Batch, Passage},
};

/// On one socket. A sender who has more within one allowed update is flooding, and is refused.
const MAX_WAITING_FRAMES: usize = 32;
/// At a slower rate, the wait would be a stall that the sender is not told of.
const MIN_UPDATES_PER_SECOND: u64 = 4;

/// The waiting frames for one room.
struct Merged {
    crdt: CrdtType,
    room: String,
    ids: Vec<BatchId>,
    updates: Vec<Vec<u8>>,
    bytes: u64,
}

/// One socket's waiting frames, by room, the oldest first.
#[derive(Default)]
pub(super) struct WaitingFrames(Vec<Merged>);

impl WaitingFrames {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn position(&self, crdt: CrdtType, room: &str) -> Option<usize> {
        self.0.iter().position(|merged| merged.crdt == crdt && merged.room == room)
    }
}

impl Session {
    /// Whether a batch for this room may have to wait, or to go behind others that do.
    pub(super) fn may_have_to_wait(&self, crdt: CrdtType, room: &str, now: Instant) -> bool {
        let is_over_rate = |joined| self.wait_for_next_update(joined, now).is_some();
        !self.waiting_frames.is_empty() || self.subscription(crdt, room).is_some_and(is_over_rate)
    }

    /// Adds a batch to those that wait. It is handed back if it must pass the gate by itself, now.
    pub(super) async fn merge(&mut self, crdt: CrdtType, room: &str, id: BatchId, batch: Batch) -> Option<Batch> {
        let bytes = batch.bytes();
        let joined = self.subscription(crdt, room).filter(|joined| self.may_merge(joined));
        let max_bytes = joined.map(|joined| joined.rate.max_update_bytes).filter(|max_bytes| bytes <= *max_bytes);
        let is_over_rate = joined.is_some_and(|joined| self.wait_for_next_update(joined, Instant::now()).is_some());
        let is_behind_others = self.waiting_frames.0.iter().any(|merged| merged.crdt == crdt);

        let fits = |merged: &Merged| max_bytes.is_some_and(|max_bytes| merged.bytes + bytes <= max_bytes);
        let is_whole = matches!(batch, Batch::Whole(_));
        if let Some(index) = self.waiting_frames.position(crdt, room)
            && !(is_whole && self.waiting_frames.0.get(index).is_some_and(fits))
        {
            self.pass_merged(index, Passage::Sent).await;
        }
        let updates = match batch {
            Batch::Whole(updates) if max_bytes.is_some() && (is_over_rate || is_behind_others) => updates,
            batch => return Some(batch),
        };

        let all = &mut self.waiting_frames;
        let index = all.position(crdt, room).unwrap_or_else(|| {
            all.0.push(Merged { crdt, room: room.to_owned(), ids: Vec::new(), updates: Vec::new(), bytes: 0 });
            all.0.len() - 1
        });
        let merged = all.0.get_mut(index)?;
        merged.ids.push(id);
        merged.updates.extend(updates);
        merged.bytes += bytes;
        if all.0.iter().map(|merged| merged.ids.len()).sum::<usize>() > MAX_WAITING_FRAMES {
            self.pass_merged(index, Passage::OverRate).await;
        }
        None
    }

    /// Passes the frames whose turn has come, and returns when the next turn is.
    pub(super) async fn pass_due_frames(&mut self) -> Option<Instant> {
        loop {
            let now = Instant::now();
            let wait = |merged: &Merged| {
                self.subscription(merged.crdt, &merged.room).and_then(|joined| self.wait_for_next_update(joined, now))
            };
            match self.waiting_frames.0.iter().position(|merged| wait(merged).is_none()) {
                Some(index) => self.pass_merged(index, Passage::Sent).await,
                None => return self.waiting_frames.0.iter().filter_map(wait).min().map(|wait| now + wait),
            }
        }
    }

    /// Waits until all have had their turn, for a frame that must not overtake them, or for the socket's end.
    pub(super) async fn pass_waiting_frames(&mut self) {
        while let Some(next_turn) = Box::pin(self.pass_due_frames()).await {
            Box::pin(sleep_until(next_turn)).await;
        }
    }

    async fn pass_merged(&mut self, index: usize, passage: Passage) {
        let Merged { crdt, room, ids, updates, .. } = self.waiting_frames.0.remove(index);
        self.pass_batch(crdt, &room, BatchIds::Several(ids.into()), Batch::Whole(updates), passage).await;
    }

    /// The pace at which the socket's updates of this room are counted.
    pub(super) fn update_pace(&self, joined: &Subscription) -> Pace {
        let has_token = joined.caller.presented.text().is_some();
        self.services.update_pace(joined.room.kind.as_ref(), has_token, joined.rate)
    }

    /// What follows a refused edit builds on it, and is refused whatever the rate.
    fn may_merge(&self, joined: &Subscription) -> bool {
        let is_in_step = !joined.rejoin.is_expected();
        joined.rights.may_send() && is_in_step && self.update_pace(joined).each_second() >= MIN_UPDATES_PER_SECOND
    }

    fn wait_for_next_update(&self, joined: &Subscription, now: Instant) -> Option<Duration> {
        let is_presence = joined.room.kind == Some(RoomKind::Presence);
        let mut bucket = if is_presence { self.presence.pace } else { self.meter.updates() };
        bucket.take(self.update_pace(joined), now).err()
    }
}
