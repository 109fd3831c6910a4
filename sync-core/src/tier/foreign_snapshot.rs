//! Lets an empty tier begin as a copy of another tier's snapshot.

use loro::{ExportMode, LoroDoc, VersionVector};

use super::Tier;
use crate::{
    error::RoomError,
    import::survey::may_be_snapshot,
    limits::SERVER_MESSAGE,
    room::{Room, RoomData, Sender},
};

impl Tier {
    /// `blob` as `author` may send it. If it is a snapshot and the content has no op yet, it loses the commit messages
    /// of the gateway that it comes from. Here they would be forged, since all its ops become the sender's.
    pub fn without_foreign_attribution(&self, author: &str, blob: Vec<u8>) -> Result<Vec<u8>, RoomError> {
        if !self.content.version.is_empty() || !may_be_snapshot(&blob) {
            return Ok(blob);
        }
        let mut scratch = Room::load(RoomData::default())?;
        scratch.apply_inspected(author, std::slice::from_ref(&blob), Sender::Unknown, &mut |_, _| Ok(()))?;
        scratch.with_doc(|doc| {
            let mut history = doc
                .export_json_updates_without_peer_compression(&VersionVector::new(), &doc.oplog_vv())
                .map_err(RoomError::invalid)?;
            let messages = history.changes.iter_mut().map(|change| &mut change.msg);
            let removed = messages.filter_map(|message| message.take_if(|text| text.starts_with(SERVER_MESSAGE)));
            if removed.count() == 0 {
                return Ok(blob);
            }
            let cleaned = LoroDoc::new();
            cleaned.detach();
            cleaned.import_json_updates(history).map_err(RoomError::invalid)?;
            cleaned.export(ExportMode::all_updates()).map_err(RoomError::invalid)
        })
    }
}
