//! Puts a client's fragmented batches back together, within fixed bounds.

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    sync::Arc,
    time::Duration,
};

use loro_protocol::BatchId;
use parking_lot::Mutex;
use tiergate_policies::Reason;
use tokio::time::Instant;

use super::wire::Refusal;
use crate::limits::AccountKey;

const MAX_OPEN_BATCHES: usize = 8;
const MAX_FRAGMENTS: u64 = 16_384;
/// Since the last fragment.
const TIMEOUT: Duration = Duration::from_secs(10);
/// The stock client reconnects if its `ping` goes unanswered. The ping may wait behind a long upload, and the answer
/// behind a long catch-up. So either is accompanied by pongs.
pub(super) const PONG_INTERVAL: Duration = Duration::from_secs(15);

/// A caller may have this many of the largest batches half-sent, over all of its sockets.
const BATCHES_PER_CALLER: u64 = 4;

/// The bytes that each caller has announced and not finished sending.
#[derive(Default, Clone)]
pub struct UnfinishedBytes(Arc<Mutex<HashMap<AccountKey, u64>>>);

/// Part of those, until dropped.
pub struct Reservation {
    all: UnfinishedBytes,
    caller: AccountKey,
    bytes: u64,
}

impl UnfinishedBytes {
    pub fn reserve(&self, caller: AccountKey, bytes: u64, max_batch_bytes: u64) -> Result<Reservation, Refusal> {
        let mut all = self.0.lock();
        let total = all.get(&caller).unwrap_or(&0).saturating_add(bytes);
        if total > max_batch_bytes.saturating_mul(BATCHES_PER_CALLER) {
            let refusal = Refusal::new(Reason::RateLimit, "too much is half-sent on your sockets; try again later");
            return Err(Refusal { retry_after: Some(TIMEOUT), ..refusal });
        }
        all.insert(caller.clone(), total);
        Ok(Reservation { all: self.clone(), caller, bytes })
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        let mut all = self.all.0.lock();
        let left = all.remove(&self.caller).unwrap_or(0).saturating_sub(self.bytes);
        all.extend((left > 0).then(|| (self.caller.clone(), left)));
    }
}

struct PartialBatch {
    room: String,
    id: BatchId,
    count: u64,
    announced: Reservation,
    received_bytes: u64,
    parts: BTreeMap<u64, Vec<u8>>,
    deadline: Instant,
}

/// One socket's batches whose fragments have not all arrived.
#[derive(Default)]
pub struct Fragments {
    open: Vec<PartialBatch>,
    /// Batches that were answered early. The rest of their fragments are on the way, and need no answer.
    abandoned: VecDeque<BatchId>,
    /// When the next pong is due, if fragments keep arriving.
    next_pong: Option<Instant>,
}

fn invalid(message: &str) -> Refusal {
    Refusal::new(Reason::InvalidFragment, message)
}

impl Fragments {
    /// All open batches together stay within `max_bytes`.
    pub fn begin(
        &mut self,
        room: &str,
        id: BatchId,
        count: u64,
        announced: Reservation,
        max_bytes: u64,
        now: Instant,
    ) -> Result<(), Refusal> {
        let bytes = announced.bytes;
        self.open.retain(|partial| (partial.id, partial.room.as_str()) != (id, room));
        self.abandoned.retain(|abandoned| *abandoned != id);
        if !(1..=MAX_FRAGMENTS.min(bytes)).contains(&count) {
            return Err(invalid("the header's count of fragments does not fit its size"));
        }
        let reserved: u64 = self.open.iter().map(|partial| partial.announced.bytes).sum();
        if self.open.len() == MAX_OPEN_BATCHES || bytes.saturating_add(reserved) > max_bytes {
            return Err(invalid("too much is half-sent on this socket; finish one batch before the next"));
        }
        let room = room.to_owned();
        let parts = BTreeMap::new();
        let deadline = now + TIMEOUT;
        self.open.push(PartialBatch { room, id, count, announced, received_bytes: 0, parts, deadline });
        Ok(())
    }

    /// Returns the whole update once its last fragment is in.
    pub fn add(
        &mut self,
        room: &str,
        id: BatchId,
        index: u64,
        part: Vec<u8>,
        now: Instant,
    ) -> Result<Option<Vec<u8>>, Refusal> {
        let Some(at) = self.open.iter().position(|partial| (partial.id, partial.room.as_str()) == (id, room)) else {
            return if self.abandoned.contains(&id) {
                Ok(None)
            } else {
                Err(invalid("no header came before this fragment"))
            };
        };
        let mut partial = self.open.swap_remove(at);
        partial.received_bytes += part.len() as u64;
        match partial.parts.insert(index, part) {
            Some(repeated) => partial.received_bytes -= repeated.len() as u64,
            None => partial.deadline = now + TIMEOUT,
        }
        let is_complete = partial.parts.len() as u64 == partial.count;
        let is_short = is_complete && partial.received_bytes < partial.announced.bytes;
        if index >= partial.count || partial.received_bytes > partial.announced.bytes || is_short {
            return Err(invalid("the fragments do not match their header"));
        }
        if is_complete {
            return Ok(Some(partial.parts.into_values().collect::<Vec<_>>().concat()));
        }
        self.open.push(partial);
        Ok(None)
    }

    /// Call it for each fragment, also of a batch that was refused.
    pub fn is_pong_due(&mut self, now: Instant) -> bool {
        let due = self.next_pong.take_if(|due| *due <= now);
        self.next_pong.get_or_insert(now + PONG_INTERVAL);
        // After a longer pause, this is another upload.
        due.is_some_and(|due| now <= due + TIMEOUT)
    }

    pub fn abandon(&mut self, id: BatchId) {
        self.abandoned.push_front(id);
        self.abandoned.truncate(2 * MAX_OPEN_BATCHES);
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.open.iter().map(|partial| partial.deadline).min()
    }

    /// Removes one batch that has waited too long.
    pub fn take_overdue(&mut self, now: Instant) -> Option<(String, BatchId)> {
        let partial = self.open.swap_remove(self.open.iter().position(|partial| partial.deadline <= now)?);
        Some((partial.room, partial.id))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ID: BatchId = BatchId([1; 8]);

    fn of(bytes: u64) -> Reservation {
        UnfinishedBytes::default().reserve(AccountKey::Anonymous([127, 0, 0, 1].into()), bytes, 10).unwrap()
    }

    #[test]
    fn fragments_join_in_index_order_and_may_repeat() {
        let (mut fragments, now) = (Fragments::default(), Instant::now());
        fragments.begin("r", ID, 2, of(3), 10, now).unwrap();
        for _ in 0..2 {
            assert_eq!(fragments.add("r", ID, 1, vec![3], now).unwrap(), None);
        }
        assert_eq!(fragments.add("r", ID, 0, vec![1, 2], now).unwrap(), Some(vec![1, 2, 3]));
        assert_eq!(fragments.deadline(), None);
    }

    #[test]
    fn nothing_is_held_beyond_the_header_or_the_budget() {
        let (mut fragments, now) = (Fragments::default(), Instant::now());
        for (index, part) in [(0, vec![0; 7]), (2, vec![0])] {
            fragments.begin("r", ID, 2, of(6), 10, now).unwrap();
            assert!(fragments.begin("other", ID, 2, of(6), 10, now).is_err());
            assert!(fragments.add("r", ID, index, part, now).is_err());
            assert_eq!(fragments.deadline(), None);
        }
    }

    #[test]
    fn a_long_upload_is_sent_pongs() {
        let (mut fragments, start) = (Fragments::default(), Instant::now());
        let pongs = [0, 8, 16, 24, 32, 600].map(|seconds| fragments.is_pong_due(start + Duration::from_secs(seconds)));
        assert_eq!(pongs, [false, false, true, false, true, false]);
    }

    #[test]
    fn a_half_sent_batch_times_out() {
        let (mut fragments, now) = (Fragments::default(), Instant::now());
        fragments.begin("r", ID, 2, of(6), 10, now).unwrap();
        assert_eq!(fragments.take_overdue(now + TIMEOUT / 2), None);
        assert_eq!(fragments.take_overdue(now + TIMEOUT), Some(("r".to_owned(), ID)));
    }
}
