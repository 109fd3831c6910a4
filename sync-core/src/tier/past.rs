//! A copy of a tier's content as it was at an earlier version.

use super::ContentCopy;
use crate::{error::RoomError, history::Version, room::Room};

impl ContentCopy {
    /// See [`Version::before`].
    pub fn version_before(&mut self, later: &[loro::IdSpan]) -> Result<Version, RoomError> {
        self.0.with_doc(|doc| Ok(Version::before(doc, later)))
    }

    pub fn holds(&mut self, version: &Version) -> Result<bool, RoomError> {
        self.0.with_doc(|doc| Ok(version.is_held_by(doc)))
    }

    /// It has no op that is later than `version`.
    pub fn at(&mut self, version: &Version) -> Result<Self, RoomError> {
        self.0.with_doc(|doc| version.of(doc)).map(Room::holding).map(Self)
    }
}
