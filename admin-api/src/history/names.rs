//! Gives a version a name, and takes it away.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;
use tiergate_policies::Action;
use tiergate_store::{Change, VersionName};

use super::{
    point::Point,
    timeline::Timeline,
    versions::{DEFAULT_PAUSE, TierVersion, read_back},
};
use crate::{
    error::ApiError,
    handler::{Call, Reply, text},
};

const MAX_NAME_CHARS: usize = 200;
/// Names are kept in memory.
const MAX_NAMES_PER_TIER: usize = 500;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct NewVersionName {
    /// One line of up to 200 characters.
    name: String,
}

/// The point in the call's path.
fn point(call: &mut Call<'_>) -> Result<Point, ApiError> {
    let point = Point::read("at", call.request.raw_param("at"))?;
    call.require(Action::HistoryRead, call.target.clone()).map(|()| point)
}

/// The version that ends with the last edit up to `point`. It has an empty name if nobody has given it one.
async fn version_at(call: &Call<'_>, point: Point) -> Result<VersionName, ApiError> {
    let (mut timeline, mut copy) = Timeline::with_copy(call).await?;
    if let Point::Decision(id) = point
        && let Some(named) = timeline.names.get(&id)
    {
        return Ok(VersionName::clone(named));
    }
    let (content, position) = timeline.find(&mut copy, point).await?;
    let version = read_back(&mut timeline, position, DEFAULT_PAUSE, 1).await?.items.pop();
    let TierVersion { id, first_edit, started_at, time, edits, kind, authors, name, .. } =
        version.ok_or_else(|| ApiError::conflict("the audit log has no edit of this tier up to that point"))?;
    Ok(VersionName {
        key: timeline.key(id),
        name: name.unwrap_or_default(),
        named_by: call.author(),
        frontiers: content.encode(),
        first_edit,
        started_at,
        time,
        edits,
        kind,
        authors: authors.into_iter().collect(),
    })
}

pub(crate) async fn set(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let NewVersionName { name } = call.request.json()?;
    let name = text("name", name, MAX_NAME_CHARS)?;
    let point = point(call)?;
    let version = version_at(call, point).await?;
    let names = call.store.index().read().version_names(&version.key.document, &version.key.tier).count();
    if version.name.is_empty() && names >= MAX_NAMES_PER_TIER {
        return Err(ApiError::conflict(format!(
            "a tier has at most {MAX_NAMES_PER_TIER} named versions; remove a name first"
        )));
    }
    let named = VersionName { name, named_by: call.author(), ..version };
    let shown = TierVersion::from(&named);
    Ok(Reply { changes: vec![Change::PutVersionName(Arc::new(named))], ..Reply::ok(shown) })
}

pub(crate) async fn remove(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let point = point(call)?;
    let version = version_at(call, point).await?;
    if version.name.is_empty() {
        return Err(ApiError::missing("that version has no name"));
    }
    Ok(Reply::done(vec![Change::RemoveVersionName(version.key)]))
}
