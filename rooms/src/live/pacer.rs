//! A crowded room works in rounds. Most of a relay's cost is one write to each reader, so the edits of a round are read
//! together, and share one commit and one write.

use std::{pin::Pin, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tiergate_store::Store;
use tokio::time::{Instant, sleep_until, timeout_at};

use crate::listener::Connection;

/// A room with more readers than this is a crowd.
pub(super) const MAX_UNPACED_READERS: usize = 32;
/// A longer round would save CPU. An edit waits for half a round on average, and this keeps that near one screen frame.
const PACE: Duration = Duration::from_millis(31);

/// Works on the frames that the room's typists have sent.
type Reading = Pin<Box<dyn Future<Output = ()> + Send>>;

/// What waits for the next round.
#[derive(Default)]
struct NextRound {
    /// False once the room has been quiet for a whole round.
    is_coming: bool,
    readings: Vec<Reading>,
    unstored_edits: usize,
    connections: Vec<Arc<dyn Connection>>,
}

/// The rounds of one tier.
#[derive(Clone, Default)]
pub struct Rounds(Arc<Mutex<NextRound>>);

impl PartialEq for Rounds {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Rounds {
    pub fn is_coming(&self) -> bool {
        self.0.lock().is_coming
    }

    /// Has the next round run `read` before it commits. If no round is coming, it returns false instead.
    pub fn begin_next_with(&self, read: Reading) -> bool {
        let mut next = self.0.lock();
        if next.is_coming {
            next.readings.push(read);
        }
        next.is_coming
    }

    async fn run(self, store: Arc<Store>) {
        let mut due = Instant::now();
        self.send();
        loop {
            due = Instant::now().max(due + PACE);
            sleep_until(due).await;
            let readings = std::mem::take(&mut self.0.lock().readings);
            for reading in readings {
                // A client with slow work holds up the others for one round at most.
                timeout_at(due + PACE, tokio::spawn(reading)).await.ok();
            }
            let needs_commit = {
                let mut next = self.0.lock();
                next.is_coming = next.unstored_edits > 0 || !next.connections.is_empty() || !next.readings.is_empty();
                if !next.is_coming {
                    return;
                }
                next.unstored_edits > 0
            };
            if needs_commit {
                let rounds = self.clone();
                store.log().flush_then(move || rounds.send());
            } else {
                self.send();
            }
        }
    }

    fn send(&self) {
        let connections = std::mem::take(&mut self.0.lock().connections);
        connections.into_iter().for_each(|connection| connection.wake());
    }
}

/// While this lives, each round has the log commit. So an edit that holds it may be deferred.
pub struct DeferredEdit(Rounds);

impl DeferredEdit {
    pub fn rounds(&self) -> Rounds {
        self.0.clone()
    }
}

impl Drop for DeferredEdit {
    fn drop(&mut self) {
        self.0.0.lock().unstored_edits -= 1;
    }
}

/// Starts a tier's rounds when they are needed.
pub(super) struct Pacer {
    store: Arc<Store>,
    rounds: Rounds,
}

impl Pacer {
    pub fn new(store: &Arc<Store>) -> Self {
        Self { store: Arc::clone(store), rounds: Rounds::default() }
    }

    /// `None` for the first edit after a pause, which need not wait.
    pub fn defer_edit(&self) -> Option<DeferredEdit> {
        let mut next = self.rounds.0.lock();
        next.is_coming.then(|| {
            next.unstored_edits += 1;
            DeferredEdit(self.rounds.clone())
        })
    }

    /// After a pause they are woken at once, and otherwise with the next round.
    pub fn wake(&self, mut connections: Vec<Arc<dyn Connection>>) {
        let mut next = self.rounds.0.lock();
        next.connections.append(&mut connections);
        if !std::mem::replace(&mut next.is_coming, true) {
            tokio::spawn(self.rounds.clone().run(Arc::clone(&self.store)));
        }
    }
}
