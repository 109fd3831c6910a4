//! Carries out one call of a tool.

mod blocks;
mod comment_list;
mod comments;
mod custom;
mod edit;
mod reading;
mod sight;
mod suggestions;
mod text;

use serde_json::Value;
use tiergate_policies::{Target, ToolName};

use crate::{
    error::ApiError,
    handler::{Call, OpenTier},
    json::Object,
    toolbox::arguments::parse,
};

type Done = Result<(Value, Vec<Box<dyn OpenTier>>), ApiError>;

/// One call of a tool, being carried out.
pub(super) struct ToolRun<'a, 'call> {
    call: &'a mut Call<'call>,
    name: ToolName,
    tier: Target,
}

impl<'a, 'call> ToolRun<'a, 'call> {
    pub fn new(call: &'a mut Call<'call>, name: ToolName) -> Self {
        Self { tier: call.target.whole(), call, name }
    }

    pub async fn execute(mut self, given: &Object) -> Done {
        match self.name.as_str() {
            _ if self.call.rules.tools.is_custom(self.name) => self.custom(given.clone()).await,
            "tier.read" => self.read(parse(given)?).await,
            "tier.search" => self.search(parse(given)?).await,
            "text.insert" => self.insert_text(parse(given)?).await,
            "text.rewrite" => self.rewrite(parse(given)?).await,
            "format.toggle" => self.toggle(parse(given)?).await,
            "link.set" => self.set_link(parse(given)?).await,
            "comment.list" => self.list_comments(parse(given)?).await,
            "comment.add" => self.comment(parse(given)?).await,
            "suggestion.propose" => self.propose(parse(given)?).await,
            "suggestion.accept" => self.accept(parse(given)?).await,
            "block.insert" => self.insert_blocks(parse(given)?).await,
            "block.replace" => self.replace_blocks(parse(given)?).await,
            "block.reorder" => self.reorder_blocks(parse(given)?).await,
            "block.delete" => self.delete_block(parse(given)?).await,
            "block.move" => self.move_block(parse(given)?).await,
            name => Err(ApiError::invalid(format!("{name} takes no document; call it at /tools/{name}"))),
        }
    }
}
