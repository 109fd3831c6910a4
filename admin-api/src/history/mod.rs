//! A tier's past: reading it, its versions and their names, and restoring and reverting.

pub(crate) mod comparison;
pub(crate) mod names;
mod outcome;
mod point;
pub(crate) mod restore;
pub(crate) mod revert;
mod rewrite;
mod timeline;
pub(crate) mod versions;

use tiergate_policies::Action;
use tiergate_sync_core::ContentCopy;
use tokio::task::block_in_place;

pub(crate) use self::{
    outcome::Outcome,
    rewrite::{ContentRewrite, rewriting},
};
use self::{point::Point, timeline::Timeline};
use crate::{error::ApiError, handler::Call};

/// The call's tier as it was at the point that the parameter `at` names. It needs `history:read`.
pub(crate) async fn copy_at(call: &mut Call<'_>, at: &str) -> Result<ContentCopy, ApiError> {
    let point = Point::read("at", at)?;
    call.require(Action::HistoryRead, call.target.clone())?;
    let (mut timeline, mut copy) = Timeline::with_copy(call).await?;
    let version = timeline.version_at(&mut copy, point).await?;
    drop(timeline);
    Ok(block_in_place(|| copy.at(&version))?)
}
