//! What waits to be written to one socket. Anyone may add to it.
//!
//! The socket's task takes the frames. While it is idle, it lends its stream to the [direct writer](super::direct).

use std::{
    ops::Range,
    sync::{
        Arc, Weak,
        atomic::{AtomicBool, Ordering},
    },
};

use loro_protocol::{CrdtType, RoomErrorCode};
use parking_lot::Mutex;
use tiergate_rooms::{Connection, Frame, RoomEvent, Rounds};
use tokio::sync::{Notify, OwnedSemaphorePermit};
use tokio_tungstenite::tungstenite::Message;

use super::{
    close::Close,
    direct::{DirectAccess, DirectWriter},
    transport, wire,
};

const MAX_HELD_BYTES: usize = 16 << 10;
/// More than this is left to the socket's task. So is every fragment.
const MAX_DIRECT_BYTES: usize = 32 << 10;
/// An empty outbox keeps the memory for this many frames, which is enough for most rounds of a crowd.
const KEPT_FRAMES: usize = 8;

pub struct Outgoing {
    pub message: Message,
    /// For content, the subscription whose `read` decision must still hold when it is written.
    pub subscription: Option<u64>,
}

#[derive(Default)]
pub struct OutboxContents {
    pub frames: Vec<Outgoing>,
    /// How many of the socket's updates have been answered, ever.
    pub answered: u64,
    pub close: Option<Close>,
    /// Subscriptions that their room has ended.
    pub evicted: Vec<u64>,
    /// Whose presence each subscription is sent. It is noted only once an agent has joined a room.
    pub present: Vec<(u64, Arc<str>)>,
    /// While it is held, other sockets wait to be asked for a recheck.
    pub recheck_permit: Option<OwnedSemaphorePermit>,
}

#[derive(Default)]
struct State {
    contents: OutboxContents,
    bytes: usize,
    /// The largest single addition among those bytes.
    largest: usize,
    is_overflowed: bool,
    /// Set while the socket's task is idle. Its subscriptions then stay as they are, and have all the content here.
    lent: Option<DirectAccess>,
    /// Whether the direct writer will come by.
    is_scheduled: bool,
    rounds: Option<Rounds>,
}

/// The frames that wait to be written to one socket.
pub struct Outbox {
    state: Mutex<State>,
    this: Weak<Self>,
    direct_writer: Arc<DirectWriter>,
    max_bytes: usize,
    serves_an_agent: AtomicBool,
    wake: Notify,
    overflowed: Notify,
}

impl Outbox {
    pub fn new(max_bytes: usize, direct_writer: &Arc<DirectWriter>) -> Arc<Self> {
        Arc::new_cyclic(|this| Self {
            state: Mutex::default(),
            this: Weak::clone(this),
            direct_writer: Arc::clone(direct_writer),
            max_bytes,
            serves_an_agent: AtomicBool::new(false),
            wake: Notify::new(),
            overflowed: Notify::new(),
        })
    }

    /// Call it before an agent's subscription is sent anything.
    pub fn note_agent(&self) {
        self.serves_an_agent.store(true, Ordering::Release);
    }

    pub fn serves_an_agent(&self) -> bool {
        self.serves_an_agent.load(Ordering::Acquire)
    }

    /// Says which rounds the answer to the socket's latest edit waits for, if any.
    pub fn note_rounds(&self, rounds: Option<Rounds>) {
        self.state.lock().rounds = rounds;
    }

    pub fn rounds(&self) -> Option<Rounds> {
        self.state.lock().rounds.clone()
    }

    pub fn send(&self, messages: impl IntoIterator<Item = Message>) {
        self.add(messages, None, 0);
        self.wake();
    }

    /// Sends the answer to one of the socket's own updates.
    pub fn answer(&self, messages: impl IntoIterator<Item = Message>) {
        self.add(messages, None, 1);
        self.wake();
    }

    /// Returns the bytes that wait, before and after.
    ///
    /// The largest addition does not count, so that one catch-up or paste never closes a reader who keeps up.
    fn add(
        &self,
        messages: impl IntoIterator<Item = Message>,
        subscription: Option<u64>,
        answered: u64,
    ) -> Range<usize> {
        let mut state = self.state.lock();
        let before = state.bytes;
        state.contents.answered += answered;
        if !state.is_overflowed {
            for message in messages {
                // It stands for a frame that could not be encoded.
                if message.is_close() {
                    state.contents.close.get_or_insert(Close::TOO_LARGE);
                    break;
                }
                state.bytes += message.len() + size_of::<Outgoing>();
                state.contents.frames.push(Outgoing { message, subscription });
            }
            state.largest = state.largest.max(state.bytes - before);
            if state.bytes - state.largest > self.max_bytes {
                (state.contents.frames, state.is_overflowed) = (Vec::new(), true);
                state.contents.close.get_or_insert(Close::SLOW_READER);
                self.overflowed.notify_one();
            }
        }
        before..state.bytes
    }

    /// Closes the socket once its updates are answered and its frames are written.
    pub fn close(&self, close: Close) {
        self.state.lock().contents.close.get_or_insert(close);
        self.wake_task();
    }

    pub fn bytes(&self) -> usize {
        self.state.lock().bytes
    }

    pub fn answered(&self) -> u64 {
        self.state.lock().contents.answered
    }

    /// Whether the answer to a further frame, which may be a whole catch-up, cannot make it overflow.
    pub fn has_room_for_answers(&self) -> bool {
        let state = self.state.lock();
        state.contents.close.is_none() && state.bytes <= self.max_bytes / 2
    }

    /// Lets frames be written without the task, until [`Self::take_back`]. The task keeps the job if any frames wait,
    /// because their subscriptions may have ended.
    pub fn lend(&self, access: DirectAccess) {
        let mut state = self.state.lock();
        if state.contents.frames.is_empty() {
            state.lent = Some(access);
        }
    }

    pub fn take_back(&self) {
        self.state.lock().lent = None;
    }

    /// Writes what waits, if the task is idle and the socket may still read. Otherwise it wakes the task.
    pub fn write_directly(&self, buffer: &mut Vec<u8>) {
        let mut state = self.state.lock();
        let State { contents, bytes, largest, lent, is_scheduled, .. } = &mut *state;
        *is_scheduled = false;
        let is_plain = contents.close.is_none() && contents.evicted.is_empty() && *bytes <= MAX_DIRECT_BYTES;
        let is_done = lent.as_mut().is_some_and(|access| {
            if !is_plain || !access.may_read() {
                return false;
            }
            buffer.clear();
            contents.frames.drain(..).for_each(|frame| transport::encode(&frame.message, buffer));
            contents.frames.shrink_to(KEPT_FRAMES);
            (*bytes, *largest) = (0, 0);
            access.send(buffer)
        });
        if !is_done {
            *lent = None;
            self.wake_task();
        }
    }

    pub fn take(&self) -> OutboxContents {
        let mut state = self.state.lock();
        (state.bytes, state.largest) = (0, 0);
        OutboxContents {
            frames: std::mem::take(&mut state.contents.frames),
            evicted: std::mem::take(&mut state.contents.evicted),
            present: std::mem::take(&mut state.contents.present),
            recheck_permit: state.contents.recheck_permit.take(),
            ..state.contents
        }
    }

    pub fn ask_for_recheck(&self, recheck_permit: Option<OwnedSemaphorePermit>) {
        self.state.lock().contents.recheck_permit = recheck_permit;
        self.wake_task();
    }

    pub fn wake_task(&self) {
        self.wake.notify_one();
    }

    pub async fn woken(&self) {
        self.wake.notified().await;
    }

    pub async fn overflowed(&self) {
        self.overflowed.notified().await;
    }
}

impl Connection for Outbox {
    fn encode(&self, room: &str, event: &RoomEvent<'_>) -> Vec<Frame> {
        wire::event_frames(room, event)
    }

    fn send_content(&self, subscription: u64, frames: &[Frame]) {
        self.add(frames.iter().map(wire::message), Some(subscription), 0);
        self.wake();
    }

    fn hold_content(&self, subscription: u64, frames: &[Frame]) -> bool {
        let bytes = self.add(frames.iter().map(wire::message), Some(subscription), 0);
        if bytes.end > MAX_HELD_BYTES.min(self.max_bytes / 2) {
            self.wake();
        }
        bytes.start == 0
    }

    fn note_presence(&self, subscription: u64, author: &Arc<str>) {
        if self.serves_an_agent() {
            self.state.lock().contents.present.push((subscription, Arc::clone(author)));
        }
    }

    fn wake(&self) {
        let mut state = self.state.lock();
        if state.lent.is_none() {
            return self.wake_task();
        }
        let was_scheduled = std::mem::replace(&mut state.is_scheduled, true);
        drop(state);
        if !was_scheduled && let Some(this) = self.this.upgrade() {
            self.direct_writer.schedule(this);
        }
    }

    fn evict(&self, subscription: u64, room: &str, reason: &str) {
        self.add([wire::room_error(CrdtType::Loro, room, RoomErrorCode::Evicted, reason)], Some(subscription), 0);
        self.state.lock().contents.evicted.push(subscription);
        self.wake_task();
    }

    fn disconnect(&self) {
        self.close(Close::UNAVAILABLE);
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn held_frames_ask_for_one_wake_and_a_pile_of_them_wakes_by_itself() {
        let (outbox, small) = (Outbox::new(1 << 20, &Arc::default()), [Frame::Binary(vec![0; 10].into())]);
        for _ in 0..2 {
            assert_eq!([(); 2].map(|()| outbox.hold_content(1, &small)), [true, false]);
            assert_eq!((outbox.woken().now_or_never(), outbox.take().frames.len()), (None, 2));
        }
        outbox.hold_content(1, &[Frame::Binary(vec![0; MAX_HELD_BYTES].into())]);
        assert_eq!(outbox.woken().now_or_never(), Some(()));
    }

    #[test]
    fn one_large_batch_is_no_backlog_and_two_are() {
        let (outbox, large) = (Outbox::new(1000, &Arc::default()), [Frame::Binary(vec![0; 5000].into())]);
        outbox.send_content(1, &large);
        outbox.send([Message::text("small")]);
        let contents = outbox.take();
        assert_eq!((contents.frames.len(), contents.close), (2, None));
        (0..2).for_each(|_| outbox.send_content(1, &large));
        assert_eq!(outbox.take().close, Some(Close::SLOW_READER));
    }
}
