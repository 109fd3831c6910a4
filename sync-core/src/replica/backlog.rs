//! The keystrokes that a room has taken and Loro has not.

use super::{
    envelope::{self, Body},
    keystroke::Keystroke,
};
use crate::import::batch::HEADER_BYTES;

/// About a hundred keystrokes, or a hundred runs of them.
const MAX_BYTES: usize = 7 << 10;

#[derive(Default)]
pub(super) struct Backlog {
    /// One update without its checksum, or nothing.
    update: Vec<u8>,
    /// Where its last block begins.
    last: usize,
}

impl Backlog {
    /// Inserts that follow each other become one op. Loro would keep each by itself, at 200 bytes a character.
    pub fn push(&mut self, keystroke: &Keystroke, encoded: &[u8]) {
        let run = self.update.get(self.last..).and_then(Keystroke::in_block).and_then(|run| run.followed_by(keystroke));
        if run.is_some() {
            self.update.truncate(self.last);
        } else if self.update.is_empty() {
            self.update = envelope::start(Body::Updates, 0);
        }
        self.last = self.update.len();
        self.update.extend_from_slice(run.as_deref().unwrap_or(encoded).get(HEADER_BYTES..).unwrap_or_default());
    }

    pub fn is_full(&self) -> bool {
        self.update.len() > MAX_BYTES
    }

    /// All of it, as one update.
    pub fn take(&mut self) -> Option<Vec<u8>> {
        let Self { update, .. } = std::mem::take(self);
        (!update.is_empty()).then(|| envelope::seal(update))
    }
}
