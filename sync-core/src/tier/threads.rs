//! Lists a tier's threads, each with its place in the content.

use std::sync::Arc;

use super::{Part, Tier};
use crate::{comments, comments::Thread, error::RoomError, room::Room};

/// Threads with a copy of the content, so that their places can be found without the tier's lock.
pub struct ThreadPage {
    threads: Vec<Thread>,
    content: Room,
}

impl ThreadPage {
    /// This may go through the content's history.
    pub fn locate(mut self) -> Result<Vec<Thread>, RoomError> {
        let cache = Arc::clone(&self.content.anchors);
        self.content.with_doc(|doc| comments::locate(&mut self.threads, doc, &cache))?;
        Ok(self.threads)
    }
}

impl Tier {
    /// Up to `limit` threads, oldest first, from the one after `after`.
    pub fn thread_page(&mut self, after: Option<&str>, limit: usize) -> Result<ThreadPage, RoomError> {
        let threads = self.room(&Part::Comments)?.with_doc(|doc| comments::threads(doc, after, limit))?;
        Ok(ThreadPage { threads, content: self.content.fork()? })
    }

    /// [`Self::thread_page`], located at once.
    pub fn threads(&mut self, after: Option<&str>, limit: usize) -> Result<Vec<Thread>, RoomError> {
        self.thread_page(after, limit)?.locate()
    }
}
