//! Which tools a caller has. It is derived from the decisions that the calls themselves would get.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Serialize;
use tiergate_policies::{Action, DocId, Mode, Target, TierTag, ToolName};
use tiergate_store::Document;
use tokio::task::block_in_place;

use crate::{
    documents,
    error::ApiError,
    handler::{Call, Reply},
    json::Object,
};

/// Across documents, a catalogue stops at this many that have a tool, or this many tried.
const MAX_DOCUMENTS: usize = 10;
const MAX_TRIED: usize = 100;

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "Tool")]
pub struct ListedTool {
    name: ToolName,
    description: String,
    input_schema: Object,
    mode: Mode,
    op_kinds: Vec<String>,
    needs_confirmation: bool,
    /// Whether it is called at `/tools/{tool}`, with no document.
    across_documents: bool,
    /// Where the caller may use it: for each document, the tiers.
    documents: BTreeMap<String, Vec<TierTag>>,
}

#[derive(Serialize, JsonSchema)]
pub struct Catalogue {
    tools: Vec<ListedTool>,
}

type TiersByTool = BTreeMap<ToolName, BTreeMap<String, Vec<TierTag>>>;

/// Returns whether the caller has any tool on `doc`.
fn gather(call: &mut Call<'_>, doc: &Document, found: &mut TiersByTool) -> bool {
    let mut has_any = false;
    for (name, tag) in call.rules.tools.facts.0.keys().flat_map(|name| doc.tiers.iter().map(move |tag| (name, tag))) {
        if let Some(record) = call.may_or_would_ask(Action::Tool(*name), Target::Tier(doc.id.clone(), tag.clone())) {
            call.also.push(record);
            found.entry(*name).or_default().entry(doc.name().to_string()).or_default().push(tag.clone());
            has_any = true;
        }
    }
    has_any
}

fn reply(call: &Call<'_>, found: TiersByTool) -> Reply {
    let tools = found.into_iter().filter_map(|(name, documents)| {
        let tool = call.rules.tools.facts.0.get(&name)?.clone();
        let described = call.rules.tools.described.get(&name)?;
        let description = described.description.clone();
        let input_schema = described.schema.clone();
        Some(ListedTool {
            name,
            description,
            input_schema,
            mode: tool.mode,
            op_kinds: tool.op_kinds,
            needs_confirmation: tool.needs_confirmation,
            across_documents: call.rules.tools.works_across_documents(name),
            documents,
        })
    });
    Reply::ok(Catalogue { tools: tools.collect() })
}

pub(super) fn document(call: &Call<'_>, id: DocId) -> Option<Document> {
    let Target::Doc(id) = call.meant(Target::Doc(id)) else { return None };
    call.store.index().read().document(&id, call.now).cloned()
}

pub async fn of_document(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let doc = document(call, call.request.param("id")?).ok_or_else(ApiError::not_found)?;
    let mut found = TiersByTool::new();
    let has_any = block_in_place(|| gather(call, &doc, &mut found));
    let is_visible =
        has_any || doc.tiers.iter().any(|tag| call.host.can_see(&Target::Tier(doc.id.clone(), tag.clone())));
    if is_visible { Ok(reply(call, found)) } else { Err(ApiError::not_found()) }
}

/// A token that is bound to documents names them. For any other, they are those that the caller is tied to, newest first.
pub(super) fn candidates(call: &Call<'_>) -> Result<Vec<DocId>, ApiError> {
    let named = call.capability()?.claims.named_documents.clone();
    Ok(if named.is_empty() { documents::tied_to_caller(call, None).into_iter().rev().collect() } else { named })
}

pub async fn of_caller(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let ids = candidates(call)?;
    let mut found = TiersByTool::new();
    let mut with_tools = 0;
    block_in_place(|| {
        for id in ids.into_iter().take(MAX_TRIED) {
            with_tools += usize::from(document(call, id).is_some_and(|doc| gather(call, &doc, &mut found)));
            if with_tools == MAX_DOCUMENTS {
                break;
            }
        }
    });
    Ok(reply(call, found))
}
