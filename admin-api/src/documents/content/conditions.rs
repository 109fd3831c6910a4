//! The `ETag` of a tier's content, and the headers `If-Match` and `If-None-Match` (RFC 9110, section 13).

use http::{
    HeaderValue, StatusCode,
    header::{ETAG, IF_MATCH, IF_NONE_MATCH},
};

use crate::{error::ApiError, handler::Call};

const TAG_BYTES: usize = 16;

/// Names what a tier shows, on every node and in every format.
pub(super) struct EntityTag(String);

impl EntityTag {
    pub fn new(state_hash: [u8; 32]) -> Self {
        Self(state_hash.iter().take(TAG_BYTES).map(|byte| format!("{byte:02x}")).collect())
    }

    pub fn quoted(&self) -> String {
        format!("\"{}\"", self.0)
    }

    pub fn add_to_answer(&self, call: &Call<'_>) {
        if let Ok(value) = HeaderValue::try_from(self.quoted()) {
            call.host.set_answer_header(ETAG, value);
        }
    }

    /// A tag that a shell has taken the quotes from still counts.
    fn is(&self, given: &str) -> bool {
        given == "*" || given.trim_matches('"') == self.0
    }

    fn is_among(&self, list: &str) -> bool {
        list.split(',').any(|given| self.is(given.trim()))
    }

    fn is_weakly_among(&self, list: &str) -> bool {
        list.split(',').any(|given| self.is(given.trim().trim_start_matches("W/")))
    }
}

/// What a request asks of the content's present tag.
pub(super) struct Conditions {
    if_match: Option<String>,
    if_none_match: Option<String>,
}

impl Conditions {
    pub fn of(call: &Call<'_>) -> Self {
        Self { if_match: call.header(&IF_MATCH), if_none_match: call.header(&IF_NONE_MATCH) }
    }

    pub fn are_given(&self) -> bool {
        self.if_match.is_some() || self.if_none_match.is_some()
    }

    pub fn check_if_match(&self, present: &EntityTag) -> Result<(), ApiError> {
        match self.if_match.as_deref().filter(|list| !present.is_among(list)) {
            None => Ok(()),
            Some(list) if present.is_weakly_among(list) => {
                Err(failed("`If-Match` takes no weak tag; a proxy may have added the `W/`, so send the tag without it"))
            }
            Some(_) => Err(failed("the content no longer has the tag in `If-Match`; get it again, with its new ETag")),
        }
    }

    /// Whether `If-None-Match` says that the caller has this content already.
    pub fn caller_has(&self, present: &EntityTag) -> bool {
        self.if_none_match.as_deref().is_some_and(|list| present.is_weakly_among(list))
    }

    pub fn check_before_edit(&self, present: &EntityTag) -> Result<(), ApiError> {
        self.check_if_match(present)?;
        if self.caller_has(present) { Err(failed("the content matches `If-None-Match`")) } else { Ok(()) }
    }
}

fn failed(message: &str) -> ApiError {
    ApiError::conflict(message).with_status(StatusCode::PRECONDITION_FAILED)
}
