//! `/impacts`. An assessment can take minutes, so it runs in the background and is asked after.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
};

use http::StatusCode;
use parking_lot::Mutex;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tiergate_audit::{Assessor, ImpactReport};
use tiergate_policies::{Engine, Subject, Timestamp};
use tokio::task::block_in_place;

use crate::{
    call::{Call, Reply},
    error::ApiError,
    openapi::Object,
    policies,
};

const MAX_RUNNING: usize = 2;
const MAX_KEPT: usize = 32;

#[derive(Debug, Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ImpactStatus {
    pub id: String,
    pub rows_read: u64,
    pub rows: u64,
    #[schemars(with = "Option<Object>")]
    pub report: Option<ImpactReport>,
    pub error: Option<String>,
}

type Job = (Subject, Arc<Mutex<ImpactStatus>>);

/// The latest assessments, each with who asked. They last until the gateway stops.
#[derive(Clone, Default)]
pub struct Impacts(Arc<Mutex<VecDeque<Job>>>, Arc<Mutex<VecDeque<(Subject, ImpactStatus)>>>);

impl Impacts {
    /// Those that this gateway runs.
    pub fn own(&self) -> Vec<(Subject, ImpactStatus)> {
        self.0.lock().iter().map(|(asker, status)| (asker.clone(), status.lock().clone())).collect()
    }

    /// One that another node runs.
    pub fn adopt(&self, asker: Subject, status: ImpactStatus) {
        let mut others = self.1.lock();
        others.retain(|(_, known)| known.id != status.id);
        others.push_front((asker, status));
        others.truncate(MAX_KEPT);
    }

    fn running(&self) -> usize {
        let is_running = |status: &ImpactStatus| status.report.is_none() && status.error.is_none();
        self.0.lock().iter().filter(|(_, status)| is_running(&status.lock())).count()
    }
}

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
    let (bundle, _) = policies::checked(files)?;
    let baseline = Arc::clone(call.store.index().read().engine());
    let assessor = Assessor::new(baseline, block_in_place(|| Engine::load(0, &bundle))?);

    let started = ImpactStatus { id: format!("impact:{}", ulid::Ulid::generate()), ..ImpactStatus::default() };
    let (body, status) = (json!(started), Arc::new(Mutex::new(started)));
    let (impacts, caller, review) = (call.impacts.clone(), call.caller(), call.store.journal(call.permit));
    let begin = move || {
        let mut jobs = impacts.0.lock();
        jobs.push_front((caller, Arc::clone(&status)));
        jobs.truncate(MAX_KEPT);
        tokio::spawn(async move {
            let progress = |rows_read, rows| {
                let mut status = status.lock();
                (status.rows_read, status.rows) = (rows_read, rows);
            };
            match async { review.await?.impact(assessor, since, progress).await }.await {
                Ok(report) => status.lock().report = Some(report),
                Err(error) => status.lock().error = Some(error.to_string()),
            }
        });
    };
    Ok(Reply { status: StatusCode::ACCEPTED, once_stored: Some(Box::new(begin)), ..Reply::ok(body) })
}

pub(crate) async fn get(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let (id, others) = (call.request.raw_param("id"), call.impacts.1.lock().clone());
    // Another node's takes a moment to be heard of.
    let started = id.strip_prefix("impact:").and_then(|ulid| ulid.parse::<ulid::Ulid>().ok());
    let is_new = started.is_some_and(|ulid| ulid.timestamp_ms().abs_diff(call.now.millis().cast_unsigned()) < 2000);
    match call.impacts.own().into_iter().chain(others).find(|(_, status)| status.id == id) {
        Some((asker, status)) if asker == call.caller() => Ok(Reply::ok(status)),
        None if is_new && call.store.is_shared() => {
            Ok(Reply::ok(ImpactStatus { id: id.to_owned(), ..Default::default() }))
        }
        _ => Err(ApiError::not_found()),
    }
}
