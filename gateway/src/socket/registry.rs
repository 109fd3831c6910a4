//! All open sockets.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    net::IpAddr,
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;
use tiergate_authorizer::PresentedToken;
use tiergate_policies::Timestamp;
use tiergate_store::{AccessIndex, ReadSet};
use tokio::{
    sync::{Notify, Semaphore},
    time::{Instant, sleep_until, timeout},
};
use tokio_tungstenite::tungstenite::Message;

use super::{
    abandoned::AbandonedCatchUps, close::Close, direct::DirectWriter, fragments::UnfinishedBytes, outbox::Outbox,
};

/// A ping keeps proxies from dropping a quiet socket, and makes a dead one fail.
const PING_SECONDS: u64 = 30;
const PINGS_AT_ONCE: usize = 8;
/// When more sockets than this have to decide again, they take turns, so that those in use are not held up.
const MAX_WOKEN_AT_ONCE: usize = 64;
const RECHECKS_AT_ONCE: usize = 8;
/// A socket that is blocked in a write keeps its permit.
const PERMIT_PATIENCE: Duration = Duration::from_millis(10);

/// A token in use on a socket.
#[derive(Clone)]
pub struct TokenUse {
    pub token: Arc<PresentedToken>,
    /// The room that it joined. `None` for the socket's own token, and for that of a `watch`.
    pub room: Option<Arc<str>>,
}

/// One open socket, for an operator to look at.
pub struct SocketInfo {
    pub id: u64,
    pub ip: IpAddr,
    pub since: Timestamp,
    pub uses: Vec<TokenUse>,
}

struct OpenSocket {
    outbox: Arc<Outbox>,
    ip: IpAddr,
    since: Timestamp,
    uses: Vec<TokenUse>,
    read_set: Option<Arc<ReadSet>>,
    /// Whether it waits for its turn to be rechecked.
    is_queued: bool,
}

#[derive(Default)]
struct State {
    open: BTreeMap<u64, OpenSocket>,
    /// Each stamp with each socket whose read set has it.
    by_stamp: BTreeSet<(u16, u64)>,
    last_id: u64,
    is_closing: bool,
}

impl State {
    fn rebase(&mut self, id: u64, read_set: Option<Arc<ReadSet>>) {
        let Some(open) = self.open.get_mut(&id) else { return };
        for stamp in open.read_set.iter().flat_map(|read_set| read_set.stamps()) {
            self.by_stamp.remove(&(stamp, id));
        }
        self.by_stamp.extend(read_set.iter().flat_map(|read_set| read_set.stamps()).map(|stamp| (stamp, id)));
        open.read_set = read_set;
    }

    fn resting_on(&self, stamp: u16) -> impl Iterator<Item = u64> {
        self.by_stamp.range((stamp, 0)..=(stamp, u64::MAX)).map(|(_, id)| *id)
    }

    /// Pings those whose second it is, and returns those whose time is up.
    fn tick(&self, now: Timestamp) -> Vec<u64> {
        let mut ended = Vec::new();
        let mut due = Vec::new();
        for (id, OpenSocket { outbox, read_set, is_queued, .. }) in &self.open {
            if now.seconds() % PING_SECONDS == id % PING_SECONDS {
                due.push(Arc::clone(outbox));
            }
            ended.extend(
                read_set.as_ref().filter(|read_set| !is_queued && !read_set.window().contains(&now)).map(|_| id),
            );
        }
        if !due.is_empty() {
            tokio::spawn(ping(due));
        }
        ended
    }

    fn wake_or_queue(&mut self, ended: Vec<u64>, queue: &mut VecDeque<u64>) {
        for id in &ended {
            match self.open.get_mut(id) {
                Some(open) if ended.len() <= MAX_WOKEN_AT_ONCE => open.outbox.ask_for_recheck(None),
                Some(open) if !open.is_queued => {
                    open.is_queued = true;
                    queue.push_back(*id);
                }
                _ => {}
            }
        }
    }
}

/// Over a second, so that they hold up no edit.
async fn ping(outboxes: Vec<Arc<Outbox>>) {
    let start = Instant::now();
    let count = outboxes.len().div_ceil(PINGS_AT_ONCE) as u32;
    for (number, some) in (0..).zip(outboxes.chunks(PINGS_AT_ONCE)) {
        sleep_until(start + Duration::from_secs(1) * number / count).await;
        some.iter().for_each(|outbox| outbox.send([Message::Ping(Default::default())]));
    }
}

/// Every open socket of this gateway.
#[derive(Default)]
pub struct Sockets {
    state: Mutex<State>,
    emptied: Notify,
    pub(super) direct_writer: Arc<DirectWriter>,
    pub(super) unfinished_bytes: UnfinishedBytes,
    pub(super) abandoned: AbandonedCatchUps,
}

impl Sockets {
    pub(super) fn add(&self, outbox: &Arc<Outbox>, ip: IpAddr) -> u64 {
        let mut state = self.state.lock();
        if state.is_closing {
            outbox.close(Close::SHUTDOWN);
        }
        state.last_id += 1;
        let id = state.last_id;
        state.open.insert(
            id,
            OpenSocket {
                outbox: Arc::clone(outbox),
                ip,
                since: Timestamp::now(),
                uses: Vec::new(),
                read_set: None,
                is_queued: false,
            },
        );
        id
    }

    pub(super) fn remove(&self, id: u64) {
        let mut state = self.state.lock();
        state.rebase(id, None);
        state.open.remove(&id);
        if state.open.is_empty() {
            self.emptied.notify_one();
        }
    }

    /// Wakes each socket whose decisions have ended, after a change of access and at each whole second.
    /// This only makes them prompt: a socket looks for itself before it writes anything.
    pub async fn watch(&self, index: &AccessIndex) {
        let mut changes = index.watch();
        let mut last_second = 0;
        let mut queue = VecDeque::new();
        let mut recheck_permits = Arc::new(Semaphore::new(RECHECKS_AT_ONCE));
        loop {
            let now = Timestamp::now();
            let stamps = index.take_changed_stamps();
            {
                let mut state = self.state.lock();
                let changed = stamps.into_iter().flat_map(|stamp| state.resting_on(stamp)).collect();
                state.wake_or_queue(changed, &mut queue);
                if std::mem::replace(&mut last_second, now.seconds()) != now.seconds() {
                    let ended = state.tick(now);
                    state.wake_or_queue(ended, &mut queue);
                }
            }
            let Some(id) = queue.pop_front() else {
                let rest_of_second = now.next_second().millis().abs_diff(now.millis());
                timeout(Duration::from_millis(rest_of_second), changes.changed()).await.ok();
                continue;
            };
            let recheck_permit = timeout(PERMIT_PATIENCE, Arc::clone(&recheck_permits).acquire_owned()).await;
            if recheck_permit.is_err() {
                // They lie with sockets whose writes are blocked.
                recheck_permits = Arc::new(Semaphore::new(RECHECKS_AT_ONCE));
            }
            if let Some(open) = self.state.lock().open.get_mut(&id) {
                open.is_queued = false;
                open.outbox.ask_for_recheck(recheck_permit.ok().and_then(Result::ok));
            }
        }
    }

    pub(super) fn note(&self, id: u64, uses: Vec<TokenUse>, read_set: Option<Arc<ReadSet>>) {
        let mut state = self.state.lock();
        state.rebase(id, read_set);
        if let Some(open) = state.open.get_mut(&id) {
            open.uses = uses;
        }
    }

    /// Up to `limit` sockets, in the order of their IDs.
    pub fn list(&self, after: u64, limit: usize) -> Vec<SocketInfo> {
        let state = self.state.lock();
        let page = state.open.range(after.saturating_add(1)..).take(limit);
        page.map(|(id, open)| SocketInfo { id: *id, ip: open.ip, since: open.since, uses: open.uses.clone() }).collect()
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
