//! Writes to idle sockets without waking their tasks.
//!
//! The thread that has run a commit's callbacks then writes to all the sockets that they had frames for, so
//! the frames for one socket share one write. A socket's own task takes over under back-pressure, or when a decision
//! that it rests on has ended.

use std::{
    ops::Range,
    sync::Arc,
    task::{Context, Poll, Waker},
};

use parking_lot::Mutex;
use tiergate_policies::Timestamp;
use tiergate_store::{AccessIndex, ReadSet, after_callbacks};

use super::{outbox::Outbox, transport::Transport};

/// More sockets than this are shared among several threads.
const SOCKETS_FOR_A_THREAD: usize = 128;

/// What an idle socket's task lends out, so that others can write in its place.
pub struct DirectAccess {
    transport: Transport,
    index: Arc<AccessIndex>,
    /// What the socket's right to read rests on.
    read_set: Arc<ReadSet>,
    /// The access version and the time for which the read set is known to hold. Fetching it costs several cache misses.
    confirmed: Option<(u64, Range<Timestamp>)>,
}

impl DirectAccess {
    /// Not for an agent, whose read set can end with no change of access.
    pub fn new(transport: &Transport, index: &Arc<AccessIndex>, read_set: &Arc<ReadSet>) -> Self {
        Self { transport: transport.clone(), index: Arc::clone(index), read_set: Arc::clone(read_set), confirmed: None }
    }

    /// Ask after the frames were queued. They are then older than the decision that lets them out.
    pub fn may_read(&mut self) -> bool {
        let (version, now) = (self.index.version(), Timestamp::now());
        if !self.confirmed.as_ref().is_some_and(|(confirmed, window)| *confirmed == version && window.contains(&now)) {
            self.confirmed = self.index.still_holds(&self.read_set, now).then(|| (version, self.read_set.window()));
        }
        self.confirmed.is_some()
    }

    /// Returns whether the stream took everything. If not, the transport keeps the rest.
    pub fn send(&self, frames: &[u8]) -> bool {
        matches!(self.transport.poll_send(&mut Context::from_waker(Waker::noop()), frames), Poll::Ready(Ok(())))
    }
}

/// The idle sockets that have frames to be written.
#[derive(Default)]
pub struct DirectWriter {
    due: Mutex<Vec<Arc<Outbox>>>,
}

impl DirectWriter {
    pub fn schedule(self: &Arc<Self>, outbox: Arc<Outbox>) {
        let mut due = self.due.lock();
        due.push(outbox);
        let is_first = due.len() == 1;
        drop(due);
        if is_first {
            let writer = Arc::clone(self);
            after_callbacks(move || writer.write_due());
        }
    }

    fn write_due(&self) {
        let mut due = std::mem::take(&mut *self.due.lock());
        while due.len() > SOCKETS_FOR_A_THREAD {
            let some = due.split_off(due.len() - SOCKETS_FOR_A_THREAD);
            tokio::spawn(async { write(some) });
        }
        write(due);
    }
}

fn write(outboxes: Vec<Arc<Outbox>>) {
    let mut buffer = Vec::new();
    outboxes.into_iter().for_each(|outbox| outbox.write_directly(&mut buffer));
}
