//! The tools that work on whole blocks.

use serde_json::json;
use tiergate_policies::{AccessRequest, Action, Target};
use tiergate_sync_core::{Part, blocks::Block};

use super::{Done, ToolRun};
use crate::{error::ApiError, handler::ServerEdit, toolbox::arguments};

impl ToolRun<'_, '_> {
    pub(super) async fn delete_block(&mut self, arguments::Delete { block }: arguments::Delete) -> Done {
        self.edit(Part::Content, |doc| Block::find(doc, &block)?.delete().map(|()| json!({}))).await
    }

    /// The tool is decided on both tiers, and both edits commit together.
    pub(super) async fn move_block(&mut self, arguments::Move { block, to_tier }: arguments::Move) -> Done {
        let (doc, from_tier) =
            self.tier.tier().map(|(doc, tag)| (doc.clone(), tag.clone())).ok_or_else(ApiError::not_found)?;
        if to_tier == from_tier {
            return Err(ApiError::invalid("`toTier` is the tier that the block is in"));
        }
        self.require_sight()?;
        let is_upward = from_tier < to_tier;
        let destination = Target::Tier(doc, to_tier);
        let record = self.call.demand(&AccessRequest::new(Action::Tool(self.name), destination.clone()))?;
        // In the order of their names, so that two moves cannot each hold one and wait for the other.
        let (first, second) = if is_upward { (&self.tier, &destination) } else { (&destination, &self.tier) };
        let first = self.call.open(first, &Part::Content).await?;
        let second = self.call.open(second, &Part::Content).await?;
        let (mut from, mut to) = if is_upward { (first, second) } else { (second, first) };

        let arriving =
            ServerEdit { tier: destination, part: Part::Content, tool: Some(self.name), under: Some(record) };
        let copy =
            self.write(&mut *to, arriving, |to| from.tier().read(|from| Block::find(from, &block)?.copy_to(to)))?;
        let leaving = self.writing(Part::Content);
        self.write(&mut *from, leaving, |doc| Block::find(doc, &block)?.delete())?;
        Ok((json!({ "block": copy }), vec![from, to]))
    }
}
