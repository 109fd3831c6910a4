//! Carries out one call of a tool.

mod blocks;
mod comments;
mod custom;
mod edit;
mod reading;
mod sight;
mod suggestions;
mod text;

use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tiergate_policies::{Target, ToolName};

use crate::{
    error::ApiError,
    handler::{Call, OpenTier},
    json::Object,
};

const MAX_TEXT_BYTES: usize = 128 << 10;

type Done = Result<(Value, Vec<Box<dyn OpenTier>>), ApiError>;

/// One call of a tool, being carried out.
pub(super) struct ToolRun<'a, 'call> {
    call: &'a mut Call<'call>,
    name: ToolName,
    tier: Target,
}

fn parse<T: DeserializeOwned>(arguments: &Object) -> Result<T, ApiError> {
    if arguments.get("text").and_then(Value::as_str).is_some_and(|text| text.len() > MAX_TEXT_BYTES) {
        return Err(ApiError::invalid(format!("`text` is over {} KiB", MAX_TEXT_BYTES >> 10)));
    }
    serde_path_to_error::deserialize(json!(arguments))
        .map_err(|error| ApiError::invalid(format!("in the arguments: {error}").chars().take(500).collect::<String>()))
}

impl<'a, 'call> ToolRun<'a, 'call> {
    pub fn new(call: &'a mut Call<'call>, name: ToolName) -> Self {
        Self { tier: call.target.whole(), call, name }
    }

    pub async fn execute(mut self, given: &Object) -> Done {
        match self.name.as_str() {
            "tier.read" => self.read(parse(given)?).await,
            "tier.search" => self.search(parse(given)?).await,
            "text.insert" => self.insert_text(parse(given)?).await,
            "text.rewrite" => self.rewrite(parse(given)?).await,
            "format.toggle" => self.toggle(parse(given)?).await,
            "comment.add" => self.comment(parse(given)?).await,
            "suggestion.propose" => self.propose(parse(given)?).await,
            "suggestion.accept" => self.accept(parse(given)?).await,
            "block.delete" => self.delete_block(parse(given)?).await,
            "block.move" => self.move_block(parse(given)?).await,
            _ => self.custom(given.clone()).await,
        }
    }
}
