//! Restores an earlier version of a tier, as a new edit.

use schemars::JsonSchema;
use serde::Deserialize;
use tiergate_policies::Action;
use tiergate_sync_core::history;

use super::{
    outcome::{HistoryEdit, carry_out},
    point::Point,
    timeline::Timeline,
};
use crate::{
    error::ApiError,
    handler::{Call, Reply},
};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub(crate) struct Restore {
    /// A decision ID of this tier, such as a version's `id`, or an RFC 3339 time.
    at: String,
    /// Says what would change, and changes nothing.
    #[serde(default)]
    dry_run: bool,
}

pub(crate) async fn run(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let Restore { at, dry_run } = call.request.json()?;
    let point = Point::read("at", &at)?;
    call.require(Action::HistoryRead, call.target.clone())?;
    let version = {
        let (mut timeline, mut copy) = Timeline::with_copy(call).await?;
        timeline.version_at(&mut copy, point).await?
    };
    let edit = HistoryEdit { request: call.access_request.clone(), is_dry_run: dry_run, edits: 0 };
    carry_out(call, edit, |doc, how| history::restore(doc, &version, how)).await
}
