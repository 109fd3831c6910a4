//! How a tool's edit is made.

use serde_json::Value;
use tiergate_sync_core::{LoroDoc, Part, RoomError};

use super::{Done, ToolRun};
use crate::{
    error::ApiError,
    handler::{OpenTier, ServerEdit},
};

impl ToolRun<'_, '_> {
    pub(super) fn writing(&self, part: Part) -> ServerEdit {
        ServerEdit { tier: self.tier.clone(), part, tool: Some(self.name), under: None }
    }

    pub(super) fn write<T>(
        &mut self,
        open: &mut dyn OpenTier,
        writing: ServerEdit,
        edit: impl FnOnce(&LoroDoc) -> Result<T, RoomError>,
    ) -> Result<T, ApiError> {
        self.call.write(open, writing, edit)
    }

    pub(super) async fn edit(&mut self, part: Part, edit: impl FnOnce(&LoroDoc) -> Result<Value, RoomError>) -> Done {
        let mut open = self.call.open(&self.tier, &part).await?;
        let writing = self.writing(part);
        Ok((self.write(&mut *open, writing, edit)?, vec![open]))
    }
}
