//! The tools that read and search one tier.

use serde_json::json;
use tiergate_sync_core::{
    LoroDoc, Part,
    shapes::outline::{self, PageStart},
    text,
};
use tokio::task::block_in_place;

use super::{Done, ToolRun};
use crate::{
    error::ApiError,
    toolbox::arguments::{self, Format},
};

const DEFAULT_MATCHES: usize = 20;
const MAX_MATCHES: usize = 100;

impl ToolRun<'_, '_> {
    /// Asking for a page is asking for Markdown.
    pub(super) async fn read(&mut self, given: arguments::Read) -> Done {
        let asks_for_a_page = given.from.is_some() || given.cursor.is_some() || given.max_chars.is_some();
        match given.format {
            Some(Format::Json) if asks_for_a_page => {
                Err(ApiError::invalid("`from`, `cursor` and `maxChars` go with the `format` markdown"))
            }
            Some(Format::Json) | None if !asks_for_a_page => self.read_json().await,
            _ => self.read_markdown(given).await,
        }
    }

    async fn read_json(&mut self) -> Done {
        let mut open = self.call.open(&self.tier, &Part::Content).await?;
        Ok((json!({ "content": block_in_place(|| open.tier().value())? }), vec![open]))
    }

    async fn read_markdown(&mut self, given: arguments::Read) -> Done {
        let max_chars = arguments::page_chars(given.max_chars)?;
        // A caller repeats its arguments with each cursor, and the cursor has passed `from` already.
        let start = match (&given.cursor, &given.from) {
            (Some(cursor), _) => PageStart::Cursor(cursor),
            (None, Some(block)) => PageStart::Block(block),
            (None, None) => PageStart::Beginning,
        };
        let schema = self.call.schema_of(&self.tier);
        let mut open = self.call.open(&self.tier, &Part::Content).await?;
        let page = block_in_place(|| open.tier().read(|doc| outline::read_page(doc, schema, start, max_chars)))?;
        Ok((json!(page), vec![open]))
    }

    pub(super) async fn search(&mut self, arguments::Search { query, limit, cursor }: arguments::Search) -> Done {
        let limit = limit.unwrap_or(DEFAULT_MATCHES).min(MAX_MATCHES);
        let mut open = self.call.open(&self.tier, &Part::Content).await?;
        let search = |doc: &LoroDoc| text::search_page(doc, &query, cursor.as_deref(), limit);
        Ok((json!(block_in_place(|| open.tier().read(search))?), vec![open]))
    }
}
