//! A tier's content in each format, its snapshot, and who wrote with each peer ID.

use std::io::Cursor;

use http::StatusCode;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;
use tiergate_sync_core::{
    ContentCopy, LoroDoc, Part, author_of,
    content::{markdown, plain},
    integrity::Schema,
    shapes, state,
};
use tokio::task::block_in_place;

use super::conditions::{Conditions, EntityTag};
use crate::{
    error::ApiError,
    handler::{Call, Download, OpenTier, Reply},
    history,
    json::Object,
    media_type::BINARY,
};

#[derive(Deserialize, JsonSchema)]
pub struct ContentQuery {
    /// `json`, unless given.
    format: Option<Format>,
    /// The name of one root container, where the tier has several.
    root: Option<String>,
    /// A decision ID of this tier or an RFC 3339 time, for the content as it was then. It needs `history:read`.
    at: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
pub struct SnapshotQuery {
    /// A decision ID of this tier or an RFC 3339 time, for a snapshot with no later op. It needs `history:read`.
    at: Option<String>,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Format {
    Json,
    Markdown,
    Text,
    Delta,
}

/// The content in one format, whichever shape it has.
#[derive(JsonSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "it only stands for a schema")]
pub enum JsonContent {
    /// Each root container's value, by its name.
    Roots(Object),
    /// The inserts of a Quill delta.
    Delta(Vec<Object>),
}

/// The document that a read is answered from, and the tier that the answer rests on.
async fn copy_to_read(call: &mut Call<'_>, at: Option<&str>) -> Result<(ContentCopy, Box<dyn OpenTier>), ApiError> {
    if let Some(at) = at {
        let past = history::copy_at(call, at).await?;
        return Ok((past, call.open(call.target, &Part::Content).await?));
    }
    let mut open = call.open(call.target, &Part::Content).await?;
    let copy = block_in_place(|| open.tier().copy())?;
    Ok((copy, open))
}

pub async fn get(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let query: ContentQuery = call.request.query()?;
    let schema = call.schema_of(call.target);
    let (copy, open) = copy_to_read(call, query.at.as_deref()).await?;
    let answer = |doc: &LoroDoc| {
        let reply = render(doc, &query, schema)?;
        let is_known = Conditions::of(call).caller_has(&checked_tag(call, doc)?);
        Ok::<_, ApiError>(if is_known {
            Reply { status: StatusCode::NOT_MODIFIED, ..Reply::done(Vec::new()) }
        } else {
            reply
        })
    };
    Ok(block_in_place(|| copy.read(|doc| Ok(answer(doc))))??.holding(open))
}

/// Its history can grow while the content keeps its tag, so it is never answered with 304.
pub async fn snapshot(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let SnapshotQuery { at } = call.request.query()?;
    let (copy, open) = copy_to_read(call, at.as_deref()).await?;
    let answer = |doc: &LoroDoc| {
        let reply = file(BINARY, "snapshot.loro", state::snapshot(doc)?);
        checked_tag(call, doc).map(|_| reply)
    };
    Ok(block_in_place(|| copy.read(|doc| Ok(answer(doc))))??.holding(open))
}

/// By peer ID.
pub async fn authors(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let mut open = call.open(call.target, &Part::Content).await?;
    let authors = open.tier().authors().map(|(peer, name)| (peer.to_string(), Value::from(author_of(name))));
    Ok(Reply::ok(authors.collect::<Object>()).holding(open))
}

/// Holds the tag against `If-Match`, and puts it into the answer. It comes last, because it adds empty roots to `doc`.
fn checked_tag(call: &Call<'_>, doc: &LoroDoc) -> Result<EntityTag, ApiError> {
    let tag = EntityTag::new(state::hash(doc));
    Conditions::of(call).check_if_match(&tag)?;
    tag.add_to_answer(call);
    Ok(tag)
}

fn render(doc: &LoroDoc, query: &ContentQuery, schema: Option<&Schema>) -> Result<Reply, ApiError> {
    let root = query.root.as_deref();
    Ok(match query.format.unwrap_or(Format::Json) {
        Format::Json => Reply { body: Some(json_of(doc, root)), ..Reply::ok(()) },
        Format::Delta => Reply::ok(shapes::read_delta(doc, root, schema)?),
        Format::Markdown => {
            let text = markdown::render(&shapes::read(doc, root, schema)?);
            file("text/markdown; charset=utf-8", "content.md", text.into_bytes())
        }
        Format::Text => {
            let text = plain::render(&shapes::read(doc, root, schema)?);
            file("text/plain; charset=utf-8", "content.txt", text.into_bytes())
        }
    })
}

fn json_of(doc: &LoroDoc, root: Option<&str>) -> Value {
    let mut roots = state::json(doc);
    if let Some((root, all)) = root.zip(roots.as_object_mut()) {
        all.retain(|name, _| name == root);
    }
    roots
}

/// A browser saves a download, and never shows it as a page of the gateway's origin.
fn file(media_type: &'static str, file_name: &'static str, bytes: Vec<u8>) -> Reply {
    Reply::download(Download { media_type, file_name, content: Box::new(Cursor::new(bytes)), next_cursor: None })
}
