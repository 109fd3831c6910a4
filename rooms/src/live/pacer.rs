//! Most of a relay's cost is one write to each reader, so in a crowded room several edits share a write.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::time::sleep;

use crate::listener::Connection;

/// A room with more readers than this is a crowd.
pub(super) const MAX_UNPACED_READERS: usize = 32;
const PACE: Duration = Duration::from_millis(25);

type Connections = Vec<Arc<dyn Connection>>;

/// The connections that wait for the next round, or `None` if the room has been quiet for a whole one.
#[derive(Default)]
pub(super) struct WritePacer(Arc<Mutex<Option<Connections>>>);

impl WritePacer {
    /// After a pause they are woken at once, and otherwise with the next round.
    pub fn wake(&self, mut connections: Connections) {
        let mut waiting = self.0.lock();
        if let Some(waiting) = &mut *waiting {
            return waiting.append(&mut connections);
        }
        *waiting = Some(Vec::new());
        let waiting = Arc::clone(&self.0);
        tokio::spawn(async move {
            loop {
                connections.iter().for_each(|connection| connection.wake());
                sleep(PACE).await;
                let mut waiting = waiting.lock();
                connections = waiting.replace(Vec::new()).unwrap_or_default();
                if connections.is_empty() {
                    return *waiting = None;
                }
            }
        });
    }
}
