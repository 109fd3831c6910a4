//! The short way for a person's keystroke.

use super::{Part, Tier, waits_already, whole_size::is_an_agent};
use crate::{replica::Keystroke, room::Edit};

impl Tier {
    /// Takes `batch` if it is a keystroke that no check of [`Self::apply`] could refuse. `None` changes nothing.
    ///
    /// It has no message and no new peer ID. It edits no empty root, so it hides no other root.
    pub(super) fn take_keystroke(&mut self, part: &Part, author: &str, batch: &[Vec<u8>]) -> Option<Edit> {
        let (keystroke, update) = Keystroke::in_batch(batch)?;
        let owner = self.content.authors.get(&keystroke.id.peer)?;
        let needs_no_inspection = match part {
            Part::Content => owner == author,
            Part::Fork(_) => *owner == part.binding(author).1 && waits_already(keystroke.id, &self.content.version),
            Part::Comments => false,
        };
        if !needs_no_inspection || is_an_agent(author) {
            return None;
        }
        self.room(part).ok()?.take_keystroke(&keystroke, update)
    }
}
