//! A socket's batch that needs a confirmation. It is held, and later imported, as a call of this handler.

use tiergate_rooms::refusal_reason;
use tiergate_sync_core::Part;

use super::updates;
use crate::{
    error::ApiError,
    handler::{Call, Reply, Request},
};

const ROOM: &str = "room";

/// The request that stands for a batch to `part`. Each update in its body follows its length.
pub fn batch_request(part: &Part, updates: &[Vec<u8>]) -> Request {
    let mut body = Vec::new();
    for update in updates {
        body.extend((update.len() as u64).to_be_bytes());
        body.extend(update);
    }
    Request { params: vec![(ROOM.to_owned(), part.suffix())], body: Ok(body), ..Request::default() }
}

fn read(request: &Request) -> Option<(Part, Vec<Vec<u8>>)> {
    let mut rest = request.body.as_deref().ok()?;
    let mut updates = Vec::new();
    while let Some((length, after)) = rest.split_first_chunk() {
        let (update, after) = after.split_at_checked(u64::from_be_bytes(*length).try_into().ok()?)?;
        updates.push(update.to_vec());
        rest = after;
    }
    Some((Part::from_suffix(request.raw_param(ROOM))?, updates))
}

pub(crate) async fn import(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let (part, batch) = read(call.request).ok_or_else(|| ApiError::invalid("this is no batch of updates"))?;
    let mut open = call.open(call.target, &part).await?;
    let edit = updates::apply(call, &mut *open, &part, &batch);
    // The sender is told what a socket would have been told.
    let edit = edit.map_err(|error| ApiError { reason: refusal_reason(&error), ..error.into() })?;
    updates::stage(call, &mut *open, part, edit)?;
    Ok(Reply::done(Vec::new()).holding(open))
}
