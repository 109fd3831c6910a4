//! All open sockets.

use std::{collections::HashMap, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tiergate_policies::Timestamp;
use tiergate_store::Index;
use tokio::{sync::Notify, time::timeout};
use tokio_tungstenite::tungstenite::Message;

use super::outbox::{Close, Outbox};

/// A ping keeps proxies from dropping a quiet socket, and makes a dead one fail.
const PING_SECONDS: u64 = 30;

#[derive(Default)]
struct State {
    open: HashMap<u64, Arc<Outbox>>,
    last_id: u64,
    is_closing: bool,
}

#[derive(Default)]
pub struct Sockets {
    state: Mutex<State>,
    emptied: Notify,
}

impl Sockets {
    pub(super) fn add(&self, outbox: &Arc<Outbox>) -> u64 {
        let mut state = self.state.lock();
        if state.is_closing {
            outbox.close(Close::SHUTDOWN);
        }
        state.last_id += 1;
        let id = state.last_id;
        state.open.insert(id, Arc::clone(outbox));
        id
    }

    pub(super) fn remove(&self, id: u64) {
        let mut state = self.state.lock();
        state.open.remove(&id);
        if state.open.is_empty() {
            self.emptied.notify_one();
        }
    }

    /// Wakes each socket whose decisions have ended, after a change of access and at each whole second.
    /// This only makes them prompt: a socket looks for itself before it writes anything.
    pub async fn watch(&self, index: &Index) {
        let (mut changes, mut last_second) = (index.watch(), 0);
        loop {
            let now = Timestamp::now();
            let ping = (now.seconds() != last_second).then_some(now.seconds() % PING_SECONDS);
            last_second = now.seconds();
            for (id, outbox) in &self.state.lock().open {
                outbox.wake_unless(|basis| index.still_holds(basis, now));
                if ping == Some(id % PING_SECONDS) {
                    outbox.send([Message::Ping(Default::default())]);
                }
            }
            let rest_of_second = now.next_second().millis().abs_diff(now.millis());
            timeout(Duration::from_millis(rest_of_second), changes.changed()).await.ok();
        }
    }

    pub fn count(&self) -> usize {
        self.state.lock().open.len()
    }

    pub fn is_closing(&self) -> bool {
        self.state.lock().is_closing
    }

    /// Returns once every socket has ended.
    pub async fn close_all(&self) {
        {
            let mut state = self.state.lock();
            state.is_closing = true;
            state.open.values().for_each(|outbox| outbox.close(Close::SHUTDOWN));
        }
        while !self.state.lock().open.is_empty() {
            self.emptied.notified().await;
        }
    }
}
