//! What comes before and after each edit of a tier's content over HTTP.

use http::{StatusCode, header::CONTENT_ENCODING};
use schemars::JsonSchema;
use serde::Serialize;
use tiergate_policies::{AccessRequest, Action};
use tiergate_sync_core::Part;
use tokio::task::block_in_place;

use super::conditions::{Conditions, EntityTag};
use crate::{
    error::ApiError,
    handler::{Call, OpenTier, Reply},
};

/// What an edit has left.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "WrittenContent")]
pub struct Written {
    /// As in the header `ETag`, with its quotes.
    etag: String,
    /// False if the call made no op.
    changed: bool,
    /// What had to be adjusted to fit the document.
    notes: Vec<String>,
}

/// The tag, the size of the edit, and whether there was one, all tell of the content.
pub(super) fn require_read(call: &mut Call<'_>) -> Result<(), ApiError> {
    let record = call.decide(&AccessRequest::new(Action::Read, call.target.clone()));
    // The caller may write here, and so knows that the tier exists.
    let error = record.decision.denial().map(|denial| {
        let message = format!("this call tells of the content, so it needs `read` too: {}", denial.message);
        ApiError { message, ..ApiError::denied(denial) }
    });
    call.also.push(record);
    error.map_or(Ok(()), Err)
}

pub(super) fn body<'a>(call: &Call<'a>) -> Result<&'a [u8], ApiError> {
    let encoding = call.header(&CONTENT_ENCODING);
    if encoding.is_some_and(|name| !name.eq_ignore_ascii_case("identity")) {
        return Err(unsupported("send the body as it is, with no Content-Encoding"));
    }
    call.request.body.as_deref().map_err(Clone::clone)
}

pub(super) fn unsupported(message: &str) -> ApiError {
    ApiError::invalid(message).with_status(StatusCode::UNSUPPORTED_MEDIA_TYPE)
}

/// Locks the tier, and holds its tag against the request's conditions.
pub(super) async fn open_to_edit(call: &mut Call<'_>) -> Result<Box<dyn OpenTier>, ApiError> {
    let conditions = Conditions::of(call);
    let mut open = call.open(call.target, &Part::Content).await?;
    if conditions.are_given() {
        conditions.check_before_edit(&tag_of(&mut *open)?)?;
        // The lock stops this node's edits alone. If another node's comes first, the call is made again.
        open.claim_whole();
    }
    Ok(open)
}

pub(super) fn reply(call: &Call<'_>, mut open: Box<dyn OpenTier>, notes: Vec<String>) -> Result<Reply, ApiError> {
    let tag = tag_of(&mut *open)?;
    tag.add_to_answer(call);
    let changed = !open.staged().is_empty();
    Ok(Reply::ok(Written { etag: tag.quoted(), changed, notes }).holding(open))
}

fn tag_of(open: &mut dyn OpenTier) -> Result<EntityTag, ApiError> {
    Ok(EntityTag::new(block_in_place(|| open.tier().state_hash())?))
}
