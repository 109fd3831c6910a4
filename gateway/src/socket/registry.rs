//! All open sockets.

use std::{collections::BTreeMap, net::IpAddr, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tiergate_admin_api::{Connected, Connection};
use tiergate_policies::Timestamp;
use tiergate_store::Index;
use tokio::{sync::Notify, time::timeout};
use tokio_tungstenite::tungstenite::Message;

use super::outbox::{Close, Outbox};
use crate::gate::{Judge, Presented};

/// A ping keeps proxies from dropping a quiet socket, and makes a dead one fail.
const PING_SECONDS: u64 = 30;

/// A token in use on a socket, and the room that it joined, unless it is the socket's own.
pub(super) type Use = (Arc<Presented>, Option<Arc<str>>);

struct Open {
    outbox: Arc<Outbox>,
    ip: IpAddr,
    since: Timestamp,
    uses: Vec<Use>,
}

#[derive(Default)]
struct State {
    open: BTreeMap<u64, Open>,
    last_id: u64,
    is_closing: bool,
}

#[derive(Default)]
pub struct Sockets {
    state: Mutex<State>,
    emptied: Notify,
}

impl Sockets {
    pub(super) fn add(&self, outbox: &Arc<Outbox>, ip: IpAddr) -> u64 {
        let mut state = self.state.lock();
        if state.is_closing {
            outbox.close(Close::SHUTDOWN);
        }
        state.last_id += 1;
        let id = state.last_id;
        state.open.insert(id, Open { outbox: Arc::clone(outbox), ip, since: Timestamp::now(), uses: Vec::new() });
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
            for (id, Open { outbox, .. }) in &self.state.lock().open {
                outbox.wake_unless(|basis| index.still_holds(basis, now));
                if ping == Some(id % PING_SECONDS) {
                    outbox.send([Message::Ping(Default::default())]);
                }
            }
            let rest_of_second = now.next_second().millis().abs_diff(now.millis());
            timeout(Duration::from_millis(rest_of_second), changes.changed()).await.ok();
        }
    }

    pub(super) fn note_uses(&self, id: u64, uses: Vec<Use>) {
        if let Some(open) = self.state.lock().open.get_mut(&id) {
            open.uses = uses;
        }
    }

    pub fn describe(&self, judge: &Judge, after: u64, limit: usize) -> Vec<Connection> {
        let copy = |(id, open): (&u64, &Open)| (*id, open.ip, open.since, open.uses.clone());
        let page: Vec<_> = self.state.lock().open.range(after.saturating_add(1)..).take(limit).map(copy).collect();
        let connection = |(id, ip, since, uses): (_, _, _, Vec<Use>)| {
            let mut callers = BTreeMap::new();
            for (presented, room) in uses {
                let credential = presented.credential(judge);
                let token_id = credential.capability().and_then(|token| token.token_id()).map(ToString::to_string);
                let (subject, delegator) = (credential.subject(), credential.delegator().cloned());
                let caller = callers.entry(token_id.clone()).or_insert(Connected {
                    subject,
                    delegator,
                    token_id,
                    rooms: Vec::new(),
                });
                caller.rooms.extend(room.map(|room| room.to_string()));
                caller.rooms.sort();
                caller.rooms.dedup();
            }
            Connection { id, ip, since, callers: callers.into_values().collect() }
        };
        page.into_iter().map(connection).collect()
    }

    pub fn count(&self) -> usize {
        self.state.lock().open.len()
    }

    pub fn backlog_bytes(&self) -> usize {
        self.state.lock().open.values().map(|open| open.outbox.bytes()).sum()
    }

    /// Their clients connect again, here or elsewhere.
    pub fn turn_away(&self) {
        self.state.lock().open.values().for_each(|open| open.outbox.close(Close::UNAVAILABLE));
    }

    pub fn is_closing(&self) -> bool {
        self.state.lock().is_closing
    }

    /// Returns once every socket has ended.
    pub async fn close_all(&self) {
        {
            let mut state = self.state.lock();
            state.is_closing = true;
            state.open.values().for_each(|open| open.outbox.close(Close::SHUTDOWN));
        }
        while !self.state.lock().open.is_empty() {
            self.emptied.notified().await;
        }
    }
}
