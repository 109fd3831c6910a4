//! `documents.list`

use serde::Serialize;
use serde_json::{Value, json};
use tiergate_policies::{DocId, ToolName};
use tokio::task::block_in_place;

use super::{ListedDocument, allowed, bad_cursor, candidates, refuse_if_tool_is_lacking};
use crate::{
    agents::catalogue,
    documents::filter::caseless,
    error::ApiError,
    handler::Call,
    toolbox::arguments::{self, bounded},
};

const DEFAULT_LIMIT: usize = 50;
/// How many readable documents one call looks at, whether their titles match or not.
const MAX_DOCUMENTS: usize = 200;

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
struct Listing {
    documents: Vec<ListedDocument>,
    /// The next document that the caller may read.
    #[serde(skip_serializing_if = "Option::is_none")]
    next_cursor: Option<DocId>,
}

pub(super) fn list(call: &mut Call<'_>, tool: ToolName, given: arguments::ListDocuments) -> Result<Value, ApiError> {
    let limit = bounded("limit", given.limit, DEFAULT_LIMIT, 1..=MAX_DOCUMENTS)?;
    let first: Option<DocId> = given.cursor.map(|cursor| cursor.parse()).transpose().map_err(|_| bad_cursor())?;
    let wanted = given.title.as_deref().filter(|part| !part.is_empty()).map(caseless);
    let has_wanted_title = |doc: &ListedDocument| {
        wanted.as_ref().is_none_or(|part| doc.title.as_ref().is_some_and(|title| caseless(title).contains(part)))
    };
    let names = candidates(call, first.as_ref())?;

    let mut listing = Listing::default();
    let mut looked_at = 0;
    block_in_place(|| {
        for name in &names {
            let Some(doc) = catalogue::document(call, name.clone()) else { continue };
            let (tiers, records): (Vec<_>, Vec<_>) = allowed(call, tool, &doc, &doc.tiers).into_iter().unzip();
            if tiers.is_empty() {
                continue;
            }
            call.also.extend(records);
            if listing.documents.len() == limit || looked_at == MAX_DOCUMENTS {
                listing.next_cursor = Some(name.clone());
                break;
            }
            looked_at += 1;
            // That a title does not match tells of it too, so it counts as shown either way.
            listing.documents.extend(Some(ListedDocument::of(call, &doc, tiers)).filter(has_wanted_title));
        }
    });
    if looked_at == 0 && first.is_none() {
        block_in_place(|| refuse_if_tool_is_lacking(call, tool, names))?;
    }
    Ok(json!(listing))
}
