//! One state that a document has been in.

use loro::{Frontiers, IdSpan, LoroDoc};

use crate::{error::RoomError, import::depth, replica::past};

/// A version of a document: some of its ops, with all that they depend on.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Version(Frontiers);

impl Version {
    /// The version of `doc` before `later`. No other op may depend on those. Any that `doc` lacks are passed over.
    pub fn before(doc: &LoroDoc, later: &[IdSpan]) -> Self {
        let mut version = doc.oplog_vv();
        for span in later {
            version.shrink_to_exclude(*span);
        }
        Self(past::frontiers(doc, &version))
    }

    pub fn encode(&self) -> Vec<u8> {
        self.0.encode()
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, RoomError> {
        Frontiers::decode(bytes).map(Self).map_err(RoomError::broken)
    }

    /// It is not, once a rollback has taken out one of its ops.
    pub fn is_held_by(&self, doc: &LoroDoc) -> bool {
        let held = doc.oplog_vv();
        self.0.iter().all(|op| held.includes_id(op))
    }

    /// A document with the ops of this version of `doc`, and no others.
    pub fn of(&self, doc: &LoroDoc) -> Result<LoroDoc, RoomError> {
        if !self.is_held_by(doc) {
            return Err(RoomError::misfit("a rollback has just taken out a part of that version; try again"));
        }
        let past = if self.0.is_empty() {
            LoroDoc::new()
        } else if self.0 == doc.oplog_frontiers() {
            doc.fork()
        } else {
            past::copy_at(doc, &self.0)?
        };
        depth::check_containers(&past).map(|()| past)
    }
}
