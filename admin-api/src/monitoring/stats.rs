//! `/stats`

use schemars::JsonSchema;
use serde::Serialize;

use crate::{
    error::ApiError,
    handler::{Activity, Call, Reply},
};

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Stats {
    #[serde(flatten)]
    activity: Activity,
    /// Statements since the start.
    database_reads: u64,
    database_writes: u64,
}

pub(crate) async fn get(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let activity = call.host.activity();
    let queries = call.store.queries();
    Ok(Reply::ok(Stats { activity, database_reads: queries.reads(), database_writes: queries.writes() }))
}
