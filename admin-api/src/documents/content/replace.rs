//! `PUT content`: makes a tier say what a Markdown or text file says, by the smallest change.

use http::header::CONTENT_TYPE;
use mime::Mime;
use schemars::JsonSchema;
use serde::Deserialize;
use tiergate_rooms::attribution;
use tiergate_sync_core::{
    LoroDoc, Part,
    content::encoding,
    history::noting_moves,
    shapes::{self, Source},
};

use super::written::{self, unsupported};
use crate::{
    error::ApiError,
    handler::{Call, Reply, ServerEdit},
    media_type::{BINARY, MARKDOWN, TEXT},
};

#[derive(Deserialize, JsonSchema)]
pub struct ReplaceQuery {
    /// The name of one root container, where the tier has several.
    root: Option<String>,
    /// What the body is, for a client that can only send `application/octet-stream`.
    format: Option<Format>,
}

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Format {
    Markdown,
    Text,
}

pub async fn put(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    written::require_read(call)?;
    let ReplaceQuery { root, format } = call.request.query()?;
    let media_type = call.header(&CONTENT_TYPE).and_then(|text| text.parse::<Mime>().ok());
    let format = format_of(media_type.as_ref(), format)?;
    let charset = media_type.as_ref().and_then(|media_type| media_type.get_param(mime::CHARSET));
    let text = encoding::decode(written::body(call)?, charset.map(|name| name.as_str()))?;
    let source = match format {
        Format::Markdown => Source::Markdown(&text),
        Format::Text => Source::Text(&text),
    };
    let schema = call.schema_of(call.target);

    let mut open = written::open_to_edit(call).await?;
    // Two nodes would each make the root's containers, and one of the two edits would be hidden.
    if open.tier().version().is_empty() {
        open.claim_whole();
    }
    let edit = ServerEdit { tier: call.target.clone(), part: Part::Content, tool: None, under: None };
    let note = attribution(call.credential(), None);
    let put = |doc: &LoroDoc| shapes::put(doc, root.as_deref(), schema, source);
    let notes = call.write(&mut *open, edit, |doc| noting_moves(doc, &note, put))?;
    written::reply(call, open, notes)
}

fn format_of(media_type: Option<&Mime>, in_query: Option<Format>) -> Result<Format, ApiError> {
    let format = match (media_type.map(Mime::essence_str), in_query) {
        (Some(MARKDOWN), _) => Format::Markdown,
        (Some(TEXT), _) => Format::Text,
        (Some(BINARY), Some(format)) => format,
        _ => {
            return Err(unsupported(
                "the Content-Type must be text/markdown or text/plain, \
                 or application/octet-stream with `?format=markdown` or `?format=text`",
            ));
        }
    };
    if in_query.is_some_and(|named| named != format) {
        return Err(ApiError::invalid("`format` and the Content-Type disagree; give one of them"));
    }
    Ok(format)
}
