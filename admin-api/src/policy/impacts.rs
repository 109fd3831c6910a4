//! `/impacts`. An assessment can take minutes, so it runs in the background and is asked after.

use std::{collections::BTreeMap, sync::Arc};

use http::StatusCode;
use parking_lot::Mutex;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;
use tiergate_audit::ImpactAnalyzer;
use tiergate_policies::{Engine, Timestamp, capability::Requirement};
use tokio::task::block_in_place;

use super::versions;
use crate::{
    error::ApiError,
    handler::{Call, ImpactStatus, Reply},
};

const MAX_RUNNING: usize = 2;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewImpact {
    files: BTreeMap<String, String>,
    since: Option<Timestamp>,
}

pub(crate) async fn start(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let NewImpact { files, since } = call.request.json()?;
    if call.impacts.running() >= MAX_RUNNING {
        return Err(ApiError::conflict(format!("{MAX_RUNNING} assessments are running; try again when one is done")));
    }
    let (bundle, _) = versions::checked(files)?;
    let baseline = Arc::clone(call.store.index().read().engine());
    let analyzer = ImpactAnalyzer::new(baseline, block_in_place(|| Engine::load(0, &bundle))?);

    let started = ImpactStatus { id: format!("impact:{}", ulid::Ulid::generate()), ..ImpactStatus::default() };
    let body = json!(started);
    let status = Arc::new(Mutex::new(started));
    let impacts = call.impacts.clone();
    let caller = call.caller();
    let review = call.store.audit_log(call.permit);
    let begin = move || {
        impacts.add(caller, Arc::clone(&status));
        tokio::spawn(async move {
            let progress = |rows_read, rows| {
                let mut status = status.lock();
                (status.rows_read, status.rows) = (rows_read, rows);
            };
            match async { review.await?.impact(analyzer, since, progress).await }.await {
                Ok(report) => status.lock().report = Some(report),
                Err(error) => status.lock().error = Some(error.to_string()),
            }
        });
    };
    Ok(Reply { status: StatusCode::ACCEPTED, once_stored: Some(Box::new(begin)), ..Reply::ok(body) })
}

pub(crate) async fn get(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let id = call.request.raw_param("id");
    // Another node's takes a moment to be heard of.
    let started = id.strip_prefix("impact:").and_then(|ulid| ulid.parse::<ulid::Ulid>().ok());
    let is_new = started.is_some_and(|ulid| ulid.timestamp_ms().abs_diff(call.now.millis().cast_unsigned()) < 2000);
    let (owner, status) = call.impacts.find(id).unzip();
    if status.is_none() && is_new && call.store.is_shared() {
        return Ok(Reply::ok(ImpactStatus { id: id.to_owned(), ..Default::default() }));
    }
    call.require_that(Requirement::Owner { owner }, ApiError::not_found())?;
    status.map(Reply::ok).ok_or_else(ApiError::not_found)
}
