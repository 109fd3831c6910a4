//! The tools for suggestions.

use serde_json::json;
use tiergate_policies::{AccessRequest, Action, Piece};
use tiergate_store::Record;
use tiergate_sync_core::{LoroDoc, Part, text};

use super::{Done, ToolRun, text::append};
use crate::{collaboration::suggestions, error::ApiError, toolbox::arguments};

impl ToolRun<'_, '_> {
    pub(super) async fn propose(&mut self, given: arguments::Propose) -> Done {
        let place = self.seen(given.place()?)?;
        let author = self.call.author();
        let record = self.step(Action::SuggestionEdit, Piece::Suggestion(author.clone()))?;
        self.call.also.push(record);
        let schema = self.call.schema_of(&self.tier);
        let edit = |doc: &LoroDoc| match &place {
            Some(place) => text::rewrite(doc, place, &given.text),
            None => append(doc, schema, given.container.as_deref(), &given.text),
        };
        self.edit(Part::Fork(author.to_string()), |doc| edit(doc).map(|()| json!({ "author": author }))).await
    }

    pub(super) async fn accept(&mut self, arguments::Accept { author, version }: arguments::Accept) -> Done {
        self.require_sight()?;
        let author = author.as_meant_by(&self.call.principal());
        let record = self.step(Action::SuggestionAccept, Piece::Suggestion(author.clone()))?;
        let mut open = self.call.open(&self.tier, &Part::Content).await?;
        let suggestion = suggestions::review(&mut *open, &author, Some(&version)).await?;
        suggestions::merge(self.call, &mut *open, &suggestion, Some(self.name), Some(record))?;
        Ok((json!(suggestion), vec![open]))
    }

    /// A further decision that the tool stands behind.
    fn step(&mut self, action: Action, piece: Piece) -> Result<Record, ApiError> {
        self.call.demand(&AccessRequest::new(action, self.tier.piece(piece)).by_tool(Some(self.name)))
    }
}
