//! A room's copy of its document, kept so that an edit costs the same at any age.
//!
//! An ordinary keystroke is checked here, and waits in a backlog that Loro imports in one go. Every other update goes
//! to Loro at once, after the backlog. [`documents`] keeps Loro's own work short.

mod anchors;
mod backlog;
mod documents;
mod envelope;
mod keystroke;
mod long_inserts;
pub(crate) mod past;
mod placeholders;
mod recent;
mod step;
#[cfg(test)]
mod tests;
mod trim;
mod working_copy;

use loro::{IdSpan, JsonChange, LoroDoc};

use self::{anchors::AnchorCounts, backlog::Backlog, documents::Documents, recent::Recent};
pub(crate) use self::{
    documents::Docs,
    keystroke::{Keystroke, TextOp},
};
use crate::{error::RoomError, import::OpChecker};

/// Call [`Self::flush`] before anything but [`Self::defer`].
pub(crate) struct Replica {
    documents: Documents,
    recent: Recent,
    backlog: Backlog,
}

/// What a batch has added.
pub(crate) struct Added {
    pub spans: Vec<IdSpan>,
    pub changes: Vec<JsonChange>,
}

impl Replica {
    pub fn new(doc: LoroDoc) -> Self {
        Self { documents: Documents::new(doc), recent: Recent::default(), backlog: Backlog::default() }
    }

    /// Puts a keystroke into the backlog if it is sure to fit. It must be the next change of its peer.
    ///
    /// An error is one of [`Self::flush`].
    pub fn defer(&mut self, keystroke: &Keystroke, encoded: &[u8]) -> Result<bool, RoomError> {
        if self.backlog.is_full() {
            self.flush()?;
        }
        let fits = self.recent.admit(keystroke, self.documents.docs().state).is_some();
        if fits {
            self.backlog.push(keystroke, encoded);
        }
        Ok(fits)
    }

    /// Has Loro import the backlog. After an error, the replica is of no use.
    pub fn flush(&mut self) -> Result<(), RoomError> {
        let Some(backlog) = self.backlog.take() else { return Ok(()) };
        self.recent.note_flush();
        self.documents.import(&[backlog], &mut |_, _| Ok(())).map(drop)
    }

    /// Imports a client's batch. After an error, the replica may hold some of it.
    pub fn import(&mut self, batch: &[Vec<u8>]) -> Result<Added, RoomError> {
        let anchors = AnchorCounts::before(batch, self.docs().state);
        let mut checker = OpChecker::default();
        let mut changes = Vec::new();
        let spans = self.documents.import(batch, &mut |Docs { history, state }, spans| {
            let checked = checker.changes(history, state, spans)?;
            self.recent.note_import(&checked, state);
            changes.extend(checked);
            Ok(())
        })?;
        anchors.check(&changes, self.docs().state)?;
        Ok(Added { spans, changes })
    }

    /// Imports ops that were checked when they first came, and returns the spans of the new ones.
    pub fn absorb(&mut self, batch: &[Vec<u8>]) -> Result<Vec<IdSpan>, RoomError> {
        self.documents.import(batch, &mut |Docs { history, state }, spans| {
            self.recent.note_import(&step::changes_in(history, spans), state);
            Ok(())
        })
    }

    pub fn docs(&self) -> Docs<'_> {
        self.documents.docs()
    }

    /// In an old room, [`Self::whole`] can cost as much as a copy, and going back to an earlier version far more.
    pub fn is_young(&self) -> bool {
        self.documents.is_young()
    }

    /// One document with all ops and the current state. It must not be edited.
    pub fn whole(&mut self) -> Result<&LoroDoc, RoomError> {
        self.documents.whole()
    }

    pub fn copy(&self) -> Result<LoroDoc, RoomError> {
        self.documents.copy()
    }

    /// Whether the imports since the last [`Self::snapshot`] took so long that a load should not repeat them.
    pub fn is_slow_to_load(&self) -> bool {
        self.documents.is_slow_to_load()
    }

    pub fn snapshot(&mut self) -> Result<Vec<u8>, RoomError> {
        self.documents.snapshot()
    }
}
