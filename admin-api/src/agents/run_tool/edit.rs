//! How a tool's edit is made, or only rehearsed.

use serde_json::Value;
use tiergate_rooms::peer_author;
use tiergate_sync_core::{LoroDoc, Part, RoomError};
use tokio::task::block_in_place;

use super::{Done, ToolRun};
use crate::{
    error::ApiError,
    handler::{OpenTier, ServerEdit},
};

impl ToolRun<'_, '_> {
    pub(super) fn writing(&mut self, part: Part) -> ServerEdit {
        ServerEdit { tier: self.tier.clone(), part, tool: Some(self.name), under: self.under.take() }
    }

    pub(super) fn write<T>(
        &mut self,
        open: &mut dyn OpenTier,
        writing: ServerEdit,
        edit: impl FnOnce(&LoroDoc) -> Result<T, RoomError>,
    ) -> Result<T, ApiError> {
        if !self.is_rehearsal {
            return self.call.write(open, writing, edit);
        }
        let edit = self.call.keeping_fit(&writing, edit);
        self.call.also.extend(writing.under);
        Ok(block_in_place(|| open.tier().draft(&writing.part, &peer_author(self.call.credential()), "", edit))?.1)
    }

    pub(super) async fn edit(&mut self, part: Part, edit: impl FnOnce(&LoroDoc) -> Result<Value, RoomError>) -> Done {
        let mut open = self.call.open(&self.tier, &part).await?;
        let writing = self.writing(part);
        Ok((self.write(&mut *open, writing, edit)?, vec![open]))
    }
}
