//! `/tools/{tool}`: the tools that take no document.
//!
//! Such a tool is decided on each tier, with the token's caveats. A tier where it is not allowed leaves no trace in the
//! answer: it takes up no room on a page, and no cursor names it.

mod list;
mod search;

use serde::Serialize;
use tiergate_policies::{AccessRequest, Action, DocId, Target, TierTag, ToolName};
use tiergate_store::{Document, Record};

use super::{catalogue, tools::Outcome};
use crate::{
    error::ApiError,
    handler::{Call, Reply},
    json::Object,
    toolbox::arguments::parse,
};

/// How many documents are tried for one that explains why the caller gets none.
const MAX_TRIED_FOR_A_REFUSAL: usize = 10;

pub(crate) async fn call(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let tool: ToolName = call.request.param("tool")?;
    if !call.rules.tools.facts.0.contains_key(&tool) {
        return Err(ApiError::not_found());
    } else if !call.rules.tools.works_across_documents(tool) {
        return Err(ApiError::invalid(format!(
            "{tool} works on one document; call it at /documents/{{id}}/tools/{tool}"
        )));
    }
    let given: Object = call.request.json()?;
    let result = match tool.as_str() {
        "documents.search" => search::search(call, tool, parse(&given)?).await?,
        _ => list::list(call, tool, parse(&given)?)?,
    };
    Ok(Reply::ok(Outcome::Done { result }))
}

/// A document, as far as the caller may know it.
#[derive(Serialize)]
struct ListedDocument {
    id: DocId,
    /// Like the type, it is null unless the caller may read the first tier.
    title: Option<String>,
    #[serde(rename = "type")]
    doc_type: Option<String>,
    tiers: Vec<TierTag>,
}

impl ListedDocument {
    /// `tiers` are those that the caller may read. The title counts as shown.
    fn of(call: &Call<'_>, doc: &Document, tiers: Vec<TierTag>) -> Self {
        let with_metadata = Some(doc).filter(|doc| doc.tiers.first() == tiers.first());
        if let Some(doc) = with_metadata {
            call.shows_title(doc);
        }
        Self {
            id: doc.name().clone(),
            title: with_metadata.and_then(|doc| doc.title.as_ref()).map(|title| title.text.clone()),
            doc_type: with_metadata.map(|doc| doc.doc_type.clone()),
            tiers,
        }
    }
}

/// The names of the documents that the caller may have any right to, in order, from `first` on.
fn candidates(call: &Call<'_>, first: Option<&DocId>) -> Result<Vec<DocId>, ApiError> {
    let ids = catalogue::candidates(call)?;
    let access = call.store.index().read();
    let name = |id: DocId| access.documents().get(&id).map_or(id, |doc| doc.name().clone());
    let mut names: Vec<_> = ids.into_iter().map(name).filter(|name| Some(name) >= first).collect();
    names.sort();
    names.dedup();
    Ok(names)
}

fn tier_of(doc: &Document, tag: &TierTag) -> Target {
    Target::Tier(doc.id.clone(), tag.clone())
}

/// Those of `tags` on which the tool is allowed, with the decisions that say so.
fn allowed<'t>(
    call: &mut Call<'_>,
    tool: ToolName,
    doc: &Document,
    tags: impl IntoIterator<Item = &'t TierTag>,
) -> Vec<(TierTag, Record)> {
    let decide = |tag: &TierTag| Some((tag.clone(), call.may(Action::Tool(tool), tier_of(doc, tag))?));
    tags.into_iter().filter_map(decide).collect()
}

/// For a call that found no tier. A caller who can see a document but lacks the tool is told so, and not that there
/// are no documents.
fn refuse_if_tool_is_lacking(call: &mut Call<'_>, tool: ToolName, names: Vec<DocId>) -> Result<(), ApiError> {
    let documents: Vec<_> = names.into_iter().filter_map(|name| catalogue::document(call, name)).collect();
    let first_tiers = documents.iter().filter_map(|doc| Some(tier_of(doc, doc.tiers.first()?)));
    let visible: Vec<_> = first_tiers.filter(|tier| call.host.can_see(tier)).take(MAX_TRIED_FOR_A_REFUSAL).collect();
    let requests: Vec<_> = visible.into_iter().map(|tier| AccessRequest::new(Action::Tool(tool), tier)).collect();
    match requests.first() {
        Some(first) if requests.iter().all(|request| !call.decide(request).decision.is_allow()) => {
            call.demand(first).map(drop)
        }
        _ => Ok(()),
    }
}

fn bad_cursor() -> ApiError {
    ApiError::invalid("`cursor` is not a `nextCursor` of this tool")
}
