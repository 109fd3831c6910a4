//! The tools that work on the text at a place.

use serde_json::json;
use tiergate_sync_core::{
    LoroDoc, Part, RoomError, TextLocator,
    integrity::Schema,
    shapes::{set_link, toggle_mark},
    text,
};

use super::{Done, ToolRun};
use crate::{error::ApiError, handler, toolbox::arguments};

const MAX_ADDRESS_CHARS: usize = 2048;

fn required(place: Option<TextLocator>) -> Result<TextLocator, ApiError> {
    place.ok_or_else(|| ApiError::invalid("give `quote` or `anchor`"))
}

pub(super) fn append(
    doc: &LoroDoc,
    schema: Option<&Schema>,
    container: Option<&str>,
    text: &str,
) -> Result<(), RoomError> {
    match container {
        Some(container) => text::append_visibly(doc, schema, container, text),
        None => text::append_to_tier(doc, schema, text),
    }
}

impl ToolRun<'_, '_> {
    pub(super) async fn insert_text(&mut self, given: arguments::Insert) -> Done {
        let place = self.seen(given.place()?)?;
        if given.before == Some(true) && place.is_none() {
            return Err(ApiError::invalid("`before` needs a place; give `quote` or `anchor`"));
        }
        let schema = self.call.schema_of(&self.tier);
        let insert = |doc: &LoroDoc| match &place {
            Some(place) => text::insert(doc, place, given.before.unwrap_or(false), &given.text),
            None => append(doc, schema, given.container.as_deref(), &given.text),
        };
        self.edit(Part::Content, |doc| insert(doc).map(|()| json!({}))).await
    }

    pub(super) async fn rewrite(&mut self, given: arguments::Rewrite) -> Done {
        let place = required(self.seen(given.place()?)?)?;
        self.edit(Part::Content, |doc| text::rewrite(doc, &place, &given.text).map(|()| json!({}))).await
    }

    pub(super) async fn toggle(&mut self, given: arguments::Toggle) -> Done {
        let place = required(self.seen(given.place()?)?)?;
        let mark = handler::text("mark", given.mark, 64)?;
        let schema = self.call.schema_of(&self.tier);
        self.edit(Part::Content, |doc| toggle_mark(doc, schema, &place, &mark).map(|is_on| json!({ "on": is_on })))
            .await
    }

    pub(super) async fn set_link(&mut self, given: arguments::SetLink) -> Done {
        let place = required(self.seen(given.place()?)?)?;
        let address = match (given.href, given.remove.unwrap_or(false)) {
            (Some(address), false) => Some(handler::text("href", address, MAX_ADDRESS_CHARS)?),
            (None, true) => None,
            _ => return Err(ApiError::invalid("give either `href`, or `remove` as true")),
        };
        let schema = self.call.schema_of(&self.tier);
        let address = address.as_deref().map(str::trim);
        self.edit(Part::Content, |doc| set_link(doc, schema, &place, address).map(|()| json!({}))).await
    }
}
