//! A crowded room works in rounds. Most of a relay's cost is one write to each reader, so the edits of a round share
//! one commit and one write.

use std::{
    sync::{Arc, LazyLock},
    time::Duration,
};

use parking_lot::Mutex;
use tiergate_store::Store;
use tokio::time::{Instant, sleep_until};

use crate::listener::Connection;

/// A room with more readers than this is a crowd.
pub(super) const MAX_UNPACED_READERS: usize = 32;
const PACE: Duration = Duration::from_millis(28);
/// A round leaves this much time to read its clients' frames, before it commits.
const READING_TIME: Duration = Duration::from_millis(1);

/// When the next round begins. All crowds keep the same time, so they share their commits too.
pub fn next_round() -> Instant {
    static FIRST: LazyLock<Instant> = LazyLock::new(Instant::now);
    let first = *FIRST;
    let now = Instant::now();
    let since_last = (now - first).as_nanos() % PACE.as_nanos();
    now + PACE - Duration::from_nanos(since_last as u64)
}

/// What waits for the next round.
#[derive(Default)]
struct NextRound {
    /// False once the room has been quiet for a whole round.
    is_coming: bool,
    connections: Vec<Arc<dyn Connection>>,
    unstored_edits: usize,
}

/// The rounds of one tier.
pub(super) struct Pacer {
    store: Arc<Store>,
    next: Arc<Mutex<NextRound>>,
}

/// While this lives, each round has the log commit. So an edit that holds it may be deferred.
pub struct DeferredEdit(Arc<Mutex<NextRound>>);

impl Drop for DeferredEdit {
    fn drop(&mut self) {
        self.0.lock().unstored_edits -= 1;
    }
}

impl Pacer {
    pub fn new(store: &Arc<Store>) -> Self {
        Self { store: Arc::clone(store), next: Arc::default() }
    }

    /// `None` for the first edit after a pause, which need not wait.
    pub fn defer_edit(&self) -> Option<DeferredEdit> {
        let mut next = self.next.lock();
        next.is_coming.then(|| {
            next.unstored_edits += 1;
            DeferredEdit(Arc::clone(&self.next))
        })
    }

    /// After a pause they are woken at once, and otherwise with the next round.
    pub fn wake(&self, mut connections: Vec<Arc<dyn Connection>>) {
        let mut next = self.next.lock();
        next.connections.append(&mut connections);
        if !std::mem::replace(&mut next.is_coming, true) {
            tokio::spawn(run_rounds(Arc::clone(&self.store), Arc::clone(&self.next)));
        }
    }
}

async fn run_rounds(store: Arc<Store>, next: Arc<Mutex<NextRound>>) {
    loop {
        let connections = std::mem::take(&mut next.lock().connections);
        connections.into_iter().for_each(|connection| connection.wake());

        sleep_until(next_round() + READING_TIME).await;
        let needs_commit = {
            let mut next = next.lock();
            next.is_coming = next.unstored_edits > 0 || !next.connections.is_empty();
            if !next.is_coming {
                return;
            }
            next.unstored_edits > 0
        };
        if needs_commit {
            store.log().flush().await;
        }
    }
}
