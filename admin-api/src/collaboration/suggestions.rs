//! `/documents/{id}/tiers/{tier}/suggestions`: reviewing forks.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tiergate_policies::{AccessRequest, Action, Author, Piece, Target, ToolName};
use tiergate_rooms::{Staged, attribution};
use tiergate_store::{Access, Record};
use tiergate_sync_core::{Part, Review};
use tokio::task::block_in_place;

use crate::{
    documents,
    error::ApiError,
    handler::{Call, Items, Named, Names, OpenTier, Page, Reply, Request},
};

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Waiting")]
pub struct PendingSuggestion {
    author: Author,
}

#[derive(Serialize, JsonSchema)]
pub struct Suggestion {
    author: Author,
    #[serde(flatten)]
    review: Review,
    /// The name of its author, by user ID, if the caller may see it. Only a `GET` gives it.
    #[serde(default, skip_serializing_if = "Names::is_empty")]
    names: Names,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Acceptance {
    /// The `version` of the suggestion as it was reviewed.
    version: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Rejection {
    /// If given, a suggestion that has changed since is kept.
    version: Option<String>,
}

pub fn in_path(request: &Request, access: &Access) -> Result<Target, ApiError> {
    Ok(documents::tier_in_path(request, access)?.piece(Piece::Suggestion(request.param("author")?)))
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::<Author>::of(call.request)?;
    let mut open = call.open(call.target, &Part::Content).await?;
    let authors = open.forks().await?.into_iter().filter_map(|author| author.parse::<Author>().ok());
    let visible = authors.filter(|author| Some(author) > page.after.as_ref()).filter_map(|author| {
        Some((
            call.may(Action::SuggestionRead, call.target.piece(Piece::Suggestion(author.clone())))?,
            PendingSuggestion { author },
        ))
    });
    let (shown, next_cursor) = page.take(visible, |(_, waiting)| waiting.author.clone());
    let (records, items): (Vec<_>, Vec<_>) = shown.into_iter().unzip();
    call.also.extend(records);
    let names = call.names_of(items.iter().map(|waiting| waiting.author.as_str()));
    Ok(Reply::ok(Named { answer: Items { items, next_cursor }, names }).holding(open))
}

/// Fails unless the fork is at `version`, if one is given.
pub(crate) async fn review(
    open: &mut dyn OpenTier,
    author: &Author,
    version: Option<&str>,
) -> Result<Suggestion, ApiError> {
    open.load(&Part::Fork(author.to_string())).await?;
    let review = block_in_place(|| open.tier().review(author.as_str()))?;
    if version.is_some_and(|version| version != review.version) {
        return Err(ApiError::conflict("the suggestion has changed since that version; review it again"));
    }
    Ok(Suggestion { author: author.clone(), review, names: Names::new() })
}

async fn named(call: &Call<'_>, version: Option<&str>) -> Result<(Box<dyn OpenTier>, Suggestion), ApiError> {
    let Target::Piece(.., Piece::Suggestion(author)) = call.target else { return Err(ApiError::not_found()) };
    let mut open = call.open(call.target, &Part::Content).await?;
    let suggestion = review(&mut *open, author, version).await?;
    Ok((open, suggestion))
}

pub async fn get(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let (open, suggestion) = named(call, None).await?;
    let names = call.names_of([suggestion.author.as_str()]);
    Ok(Reply::ok(Suggestion { names, ..suggestion }).holding(open))
}

/// The row's subject is the acceptor, and its resource names the suggester.
pub(crate) fn merge(
    call: &mut Call<'_>,
    open: &mut dyn OpenTier,
    suggestion: &Suggestion,
    tool: Option<ToolName>,
    under: Option<Record>,
) -> Result<(), ApiError> {
    if let Some(schema) = call.schema_of(call.target) {
        block_in_place(|| open.tier().check_acceptance(suggestion.author.as_str(), schema))?;
    }
    let edit = block_in_place(|| open.tier().accept_as(call.author().as_str(), suggestion.author.as_str()))?;
    let mut by = attribution(call.credential(), tool);
    by.as_object_mut().map(|by| by.insert("suggester".into(), json!(suggestion.author)));
    let fork = call.target.piece(Piece::Suggestion(suggestion.author.clone()));
    let by_tool = tool.map(|name| AccessRequest::new(Action::Tool(name), call.target.whole()));
    let requests = by_tool.into_iter().chain([AccessRequest::new(Action::SuggestionAccept, fork).by_tool(tool)]);
    let arguments = call.edit_arguments(&edit);
    let decided = call.decide_edit(requests.collect(), &arguments, under);
    // It is staged even if it was denied, so that dropping the tier undoes it.
    open.stage(Staged::Accept { fork: suggestion.author.to_string(), edit, by }, decided.clone().ok().flatten())?;
    decided.map(drop)
}

pub async fn accept(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let Acceptance { version } = call.request.json()?;
    // The answer shows the suggestion, and the tier with it.
    call.require(Action::SuggestionRead, call.target.clone())?;
    let (mut open, suggestion) = named(call, Some(&version)).await?;
    merge(call, &mut *open, &suggestion, None, None)?;
    Ok(Reply::ok(suggestion).holding(open))
}

pub async fn reject(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let Target::Piece(.., Piece::Suggestion(author)) = call.target else { return Err(ApiError::not_found()) };
    let fork = author.to_string();
    let Rejection { version } = call.request.json()?;
    let mut open = call.open(call.target, &Part::Fork(fork.clone())).await?;
    // Without a version it is not looked into, so that one which cannot be shown can still be removed.
    if version.is_some() {
        review(&mut *open, author, version.as_deref()).await?;
    }
    let peers = open.tier().reject(&fork)?;
    let note = Some(json!({ "rejectSuggestion": { "author": author } }));
    open.stage(Staged::Reject { fork, peers }, None)?;
    Ok(Reply { note, ..Reply::done(Vec::new()).holding(open) })
}
