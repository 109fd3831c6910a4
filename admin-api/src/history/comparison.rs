//! What changed between two points of a tier's past.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tiergate_sync_core::{
    content::compare::{Change, compare},
    history::Version,
    shapes,
};
use tokio::task::block_in_place;

use super::{point::Point, timeline::Timeline};
use crate::{
    error::ApiError,
    handler::{Call, Reply},
};

#[derive(Deserialize, JsonSchema)]
pub(crate) struct ComparisonQuery {
    /// A decision ID of this tier, an RFC 3339 time, or `latest`.
    from: String,
    /// The same. It is `latest` if not given.
    to: Option<String>,
    /// The name of one root of the tier. All that have a shape, if not given.
    root: Option<String>,
}

/// The changes that lead from one version to another.
#[derive(Serialize, JsonSchema)]
pub(crate) struct VersionComparison {
    changes: Vec<Change>,
}

pub(crate) async fn get(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let ComparisonQuery { from, to, root } = call.request.query()?;
    let from = Point::read("from", &from)?;
    let to = to.map_or(Ok(Point::Latest), |to| Point::read("to", &to))?;
    let schema = call.schema_of(call.target);

    let (mut timeline, mut copy) = Timeline::with_copy(call).await?;
    let from = timeline.version_at(&mut copy, from).await?;
    let to = timeline.version_at(&mut copy, to).await?;
    drop(timeline);
    let changes = block_in_place(|| {
        let mut read = |version: &Version| copy.at(version)?.read(|doc| shapes::read(doc, root.as_deref(), schema));
        Ok::<_, ApiError>(compare(&read(&from)?, &read(&to)?))
    })?;
    Ok(Reply::ok(VersionComparison { changes }))
}
