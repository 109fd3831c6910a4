//! The tools that work on whole blocks.

use serde_json::json;
use tiergate_policies::{AccessRequest, Action, Target};
use tiergate_sync_core::{
    Part,
    shapes::outline::{self, BlockRange, Position},
};
use tokio::task::block_in_place;

use super::{Done, ToolRun};
use crate::{error::ApiError, handler::ServerEdit, toolbox::arguments};

impl ToolRun<'_, '_> {
    pub(super) async fn insert_blocks(&mut self, given: arguments::InsertBlocks) -> Done {
        let position = self.seen_position(given.after.as_deref(), given.before.as_deref())?;
        let schema = self.call.schema_of(&self.tier);
        self.edit(Part::Content, |doc| Ok(json!(outline::insert(doc, schema, position, &given.markdown)?))).await
    }

    pub(super) async fn replace_blocks(&mut self, given: arguments::ReplaceBlocks) -> Done {
        self.require_sight()?;
        let range = BlockRange { first: &given.block, through: given.through.as_deref() };
        let schema = self.call.schema_of(&self.tier);
        self.edit(Part::Content, |doc| Ok(json!(outline::replace(doc, schema, range, &given.markdown)?))).await
    }

    pub(super) async fn reorder_blocks(&mut self, given: arguments::Reorder) -> Done {
        let position = self.seen_position(given.after.as_deref(), given.before.as_deref())?;
        if matches!(position, Position::End) {
            return Err(ApiError::invalid("give `after` or `before`"));
        }
        let range = BlockRange { first: &given.block, through: given.through.as_deref() };
        let schema = self.call.schema_of(&self.tier);
        self.edit(Part::Content, |doc| Ok(json!(outline::reorder(doc, schema, range, position)?))).await
    }

    pub(super) async fn delete_block(&mut self, arguments::Delete { block }: arguments::Delete) -> Done {
        // It needs no right to read, but whether the block is there still tells of the tier.
        self.call.host.shows_tier(self.call.credential(), &self.tier);
        let schema = self.call.schema_of(&self.tier);
        self.edit(Part::Content, |doc| outline::delete(doc, schema, &block).map(|()| json!({}))).await
    }

    /// The tool is decided on both tiers, and both edits commit together.
    pub(super) async fn move_block(&mut self, arguments::Move { block, to_tier }: arguments::Move) -> Done {
        let (doc, from_tier) =
            self.tier.tier().map(|(doc, tag)| (doc.clone(), tag.clone())).ok_or_else(ApiError::not_found)?;
        if to_tier == from_tier {
            return Err(ApiError::invalid(
                "`toTier` is the tier that the block is in; within a tier, use block.reorder",
            ));
        }
        self.require_sight()?;
        let is_upward = from_tier < to_tier;
        let destination = Target::Tier(doc, to_tier);
        let record = self.call.demand(&AccessRequest::new(Action::Tool(self.name), destination.clone()))?;
        // A call that fails counts as reading each tier that it has opened, and a wrong ID tells nothing of the other.
        let schema = self.call.schema_of(&self.tier);
        let mut source = self.call.open(&self.tier, &Part::Content).await?;
        block_in_place(|| source.tier().read(|doc| outline::require_block(doc, schema, &block)))?;
        drop(source);

        // In the order of their names, so that two moves cannot each hold one and wait for the other.
        let (first, second) = if is_upward { (&self.tier, &destination) } else { (&destination, &self.tier) };
        let first = self.call.open(first, &Part::Content).await?;
        let second = self.call.open(second, &Part::Content).await?;
        let (mut from, mut to) = if is_upward { (first, second) } else { (second, first) };

        let arriving =
            ServerEdit { tier: destination, part: Part::Content, tool: Some(self.name), under: Some(record) };
        let copy = self
            .write(&mut *to, arriving, |to| from.tier().read(|from| outline::copy_to_tier(from, to, schema, &block)))?;
        let leaving = self.writing(Part::Content);
        self.write(&mut *from, leaving, |doc| outline::delete(doc, schema, &block))?;
        Ok((json!({ "block": copy }), vec![from, to]))
    }
}
