//! A tier's content, and who wrote with each peer ID.

use serde_json::Value;
use tiergate_sync_core::{Part, author_of};
use tokio::task::block_in_place;

use crate::{
    error::ApiError,
    handler::{Call, Reply},
    json::Object,
};

pub(crate) async fn get(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let mut open = call.open(call.target, &Part::Content).await?;
    Ok(Reply { body: Some(block_in_place(|| open.tier().value())?), ..Reply::ok(()) }.holding(open))
}

/// By peer ID.
pub(crate) async fn authors(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let mut open = call.open(call.target, &Part::Content).await?;
    let authors = open.tier().authors().map(|(peer, name)| (peer.to_string(), Value::from(author_of(name))));
    Ok(Reply::ok(authors.collect::<Object>()).holding(open))
}
