//! Text edits made on the server.

use loro::{ExportMode, LoroDoc};

use crate::RoomError;

/// An update, under a new peer ID, that puts `text` into the root text named `container`.
pub fn new_text(container: &str, text: &str) -> Result<Vec<u8>, RoomError> {
    let doc = LoroDoc::new();
    doc.get_text(container).insert(0, text).map_err(RoomError::invalid)?;
    doc.export(ExportMode::all_updates()).map_err(RoomError::invalid)
}
