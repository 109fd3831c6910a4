//! `/documents/{id}/tiers/{tier}/comments`. A change is made as ops, and judged as a frame's would be.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tiergate_policies::{Action, ToolName};
use tiergate_store::Record;
use tiergate_sync_core::{LoroDoc, Part, RoomError, TextLocator, comments};
use tokio::task::block_in_place;

use crate::{
    error::ApiError,
    handler::{Call, Items, Named, OpenTier, Page, Reply, ServerEdit},
};

const MAX_BODY_CHARS: usize = 10_000;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewThread {
    body: String,
    /// The whole tier, unless given.
    range: Option<TextLocator>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewReply {
    body: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CommentChange {
    body: Option<String>,
    resolved: Option<bool>,
}

#[derive(Serialize, JsonSchema)]
pub struct CreatedComment {
    id: String,
}

fn check_body(body: &str) -> Result<&str, ApiError> {
    let fits = !body.trim().is_empty() && body.chars().count() <= MAX_BODY_CHARS;
    fits.then_some(body).ok_or_else(|| ApiError::invalid(format!("`body` must be 1 to {MAX_BODY_CHARS} characters")))
}

pub async fn list(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let page = Page::<String>::of(call.request)?;
    let mut open = call.open(call.target, &Part::Comments).await?;
    let found = block_in_place(|| open.tier().thread_page(page.after.as_deref(), page.limit + 1))?;
    // Typing goes on while the history is searched. The answer shows only what is stored by then.
    drop(open);
    let threads = block_in_place(|| found.locate())?;
    call.store.log().try_flush().await?;
    let (items, next_cursor) = page.take(threads, |thread| thread.comment.id.clone());
    let names = call.names_of(items.iter().flat_map(comments::Thread::people));
    Ok(Reply::ok(Named { answer: Items { items, next_cursor }, names }))
}

/// A new comment or reply, from a route or a tool.
pub(crate) struct CommentInput<'a> {
    pub body: &'a str,
    pub range: Option<TextLocator>,
    pub reply_to: Option<&'a str>,
}

pub(crate) fn add(
    call: &mut Call<'_>,
    open: &mut dyn OpenTier,
    tool: Option<ToolName>,
    under: Option<Record>,
    remark: CommentInput<'_>,
) -> Result<CreatedComment, ApiError> {
    let body = check_body(remark.body)?;
    let author = call.author();
    let created_at = call.now.millis();
    let locate =
        |content: &LoroDoc, range| Ok((comments::cursors(content, &range)?, content.oplog_frontiers().encode()));
    let anchor = remark.range.map(|range| block_in_place(|| open.tier().read(|content| locate(content, range))));
    let (cursors, version) = anchor.transpose()?.unzip();
    let new = comments::NewComment { author: author.as_str(), body, created_at, reply_to: remark.reply_to, cursors };
    let writing = ServerEdit { tier: call.target.whole(), part: Part::Comments, tool, under };
    let add = |doc: &LoroDoc| {
        let id = comments::add(doc, new)?;
        version.map_or(Ok(()), |version| comments::set_version(doc, &id, version)).map(|()| id)
    };
    Ok(CreatedComment { id: call.write(open, writing, add)? })
}

async fn post(call: &mut Call<'_>, remark: CommentInput<'_>) -> Result<Reply, ApiError> {
    let mut open = call.open(call.target, &Part::Comments).await?;
    Ok(Reply::created(add(call, &mut *open, None, None, remark)?, Vec::new()).holding(open))
}

pub async fn create(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let NewThread { body, range } = call.request.json()?;
    if range.is_some() {
        // Whether a quote is found tells what the tier says.
        call.require(Action::Read, call.target.clone())?;
    }
    post(call, CommentInput { body: &body, range, reply_to: None }).await
}

pub async fn reply(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let NewReply { body } = call.request.json()?;
    let answered = call.request.raw_param("comment");
    post(call, CommentInput { body: &body, range: None, reply_to: Some(answered) }).await
}

async fn alter(
    call: &mut Call<'_>,
    edit: impl FnOnce(&LoroDoc, &str) -> Result<(), RoomError>,
) -> Result<Reply, ApiError> {
    let mut open = call.open(call.target, &Part::Comments).await?;
    let id = call.request.raw_param("comment");
    let writing = ServerEdit { tier: call.target.clone(), part: Part::Comments, tool: None, under: None };
    call.write(&mut *open, writing, |doc| edit(doc, id))?;
    Ok(Reply::done(Vec::new()).holding(open))
}

pub async fn change(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let CommentChange { body, resolved } = call.request.json()?;
    let author = call.author();
    let body = body.as_deref().map(check_body).transpose()?;
    if body.is_none() && resolved.is_none() {
        return Err(ApiError::invalid("give `body`, `resolved` or both"));
    }
    let edit = |doc: &LoroDoc, id: &str| {
        body.map_or(Ok(()), |body| comments::set_body(doc, id, body))?;
        resolved.map_or(Ok(()), |resolved| comments::set_resolved(doc, id, resolved, author.as_str()))
    };
    alter(call, edit).await
}

pub async fn delete(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    alter(call, comments::delete).await
}
