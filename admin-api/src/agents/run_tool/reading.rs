//! The tools that read and search one tier.

use serde_json::json;
use tiergate_sync_core::{LoroDoc, Part, text};
use tokio::task::block_in_place;

use super::{Done, ToolRun};
use crate::toolbox::arguments;

impl ToolRun<'_, '_> {
    pub(super) async fn read(&mut self, arguments::Read {}: arguments::Read) -> Done {
        let mut open = self.call.open(&self.tier, &Part::Content).await?;
        Ok((json!({ "content": block_in_place(|| open.tier().value())? }), vec![open]))
    }

    pub(super) async fn search(&mut self, arguments::Search { query, limit }: arguments::Search) -> Done {
        let mut open = self.call.open(&self.tier, &Part::Content).await?;
        let search = |doc: &LoroDoc| text::search(doc, &query, limit.unwrap_or(20).min(100));
        Ok((json!({ "matches": block_in_place(|| open.tier().read(search))? }), vec![open]))
    }
}
