//! The tools for suggestions.

use serde::Serialize;
use serde_json::json;
use tiergate_policies::{AccessRequest, Action, Author, Piece};
use tiergate_store::Record;
use tiergate_sync_core::{
    LoroDoc, Part, RoomError, TextLocator,
    integrity::Schema,
    shapes::outline::{self, BlockRange, Position, Written},
    text,
};

use super::{Done, ToolRun, text::append};
use crate::{collaboration::suggestions, error::ApiError, toolbox::arguments};

/// The edit that is suggested.
enum Proposal<'a> {
    Rewrite(TextLocator, &'a str),
    Append { container: Option<&'a str>, text: &'a str },
    Insert(Position<'a>, &'a str),
    Replace(BlockRange<'a>, &'a str),
}

impl Proposal<'_> {
    /// Only an edit of blocks has anything to report.
    fn make(&self, doc: &LoroDoc, schema: Option<&Schema>) -> Result<Option<Written>, RoomError> {
        match self {
            Self::Rewrite(place, new) => text::rewrite(doc, place, new).map(|()| None),
            Self::Append { container, text } => append(doc, schema, *container, text).map(|()| None),
            Self::Insert(position, markdown) => outline::insert(doc, schema, *position, markdown).map(Some),
            Self::Replace(range, markdown) => outline::replace(doc, schema, *range, markdown).map(Some),
        }
    }
}

#[derive(Serialize)]
struct Proposed<'a> {
    author: &'a Author,
    #[serde(flatten)]
    written: Option<Written>,
}

impl ToolRun<'_, '_> {
    pub(super) async fn propose(&mut self, given: arguments::Propose) -> Done {
        let proposal = self.proposal(&given)?;
        let author = self.call.author();
        let record = self.step(Action::SuggestionEdit, Piece::Suggestion(author.clone()))?;
        self.call.also.push(record);
        let schema = self.call.schema_of(&self.tier);
        let edit = |doc: &LoroDoc| Ok(json!(Proposed { author: &author, written: proposal.make(doc, schema)? }));
        self.edit(Part::Fork(author.to_string()), edit).await
    }

    fn proposal<'g>(&mut self, given: &'g arguments::Propose) -> Result<Proposal<'g>, ApiError> {
        let place = given.place()?;
        let after = given.after.as_deref();
        let before = given.before.as_deref();
        let has_neighbour = after.or(before).is_some();
        let names_blocks = has_neighbour || given.block.is_some() || given.through.is_some();
        let refuse = |message| Err(ApiError::invalid(message));
        match (given.text.as_deref(), given.markdown.as_deref(), given.block.as_deref()) {
            (Some(_), Some(_), _) | (None, None, _) => refuse("give either `text` or `markdown`"),
            (Some(_), ..) if names_blocks => refuse("`after`, `before`, `block` and `through` go with `markdown`"),
            (Some(text), ..) => Ok(match self.seen(place)? {
                Some(place) => Proposal::Rewrite(place, text),
                None => Proposal::Append { container: given.container.as_deref(), text },
            }),
            _ if place.is_some() || given.container.is_some() => {
                refuse("`quote`, `anchor` and `container` go with `text`")
            }
            (_, _, Some(_)) if has_neighbour => refuse("give only one of `after`, `before` and `block`"),
            (_, Some(markdown), Some(first)) => {
                self.require_sight()?;
                Ok(Proposal::Replace(BlockRange { first, through: given.through.as_deref() }, markdown))
            }
            _ if given.through.is_some() => refuse("`through` needs `block`"),
            (_, Some(markdown), None) => Ok(Proposal::Insert(self.seen_position(after, before)?, markdown)),
        }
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
