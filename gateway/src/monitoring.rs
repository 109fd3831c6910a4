//! `/metrics`. No metric names a subject or a document.

use std::{
    sync::{Arc, OnceLock},
    time::Duration,
};

use axum::{
    extract::{Request, State},
    http::header,
    response::{IntoResponse, Response},
};
use metrics::gauge;
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use tiergate_admin_api::ApiError;
use tiergate_policies::{Channel, Reason};
use tokio::time::sleep;

use crate::{
    app::App,
    failure::{Context, Failure},
    rest,
};

const SECONDS: [f64; 12] = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.0, 5.0];

static RECORDER: OnceLock<PrometheusHandle> = OnceLock::new();

pub fn install() -> Result<(), Failure> {
    let recorder = PrometheusBuilder::new().set_buckets(&SECONDS).and_then(PrometheusBuilder::install_recorder);
    RECORDER.set(recorder.context(|| "cannot keep metrics")?).ok();
    // So that it is there before the first revocation.
    drop(metrics::histogram!("tiergate_revocation_seconds"));
    Ok(())
}

/// Or samples would pile up while nobody scrapes.
pub async fn run() {
    loop {
        sleep(Duration::from_secs(5)).await;
        RECORDER.get().into_iter().for_each(PrometheusHandle::run_upkeep);
    }
}

pub async fn scrape(State(app): State<Arc<App>>, request: Request) -> Response {
    let origin = app.settings.proxies.origin(&request.into_parts().0, Channel::Rest);
    if !origin.is_ok_and(|origin| app.settings.metrics_from.iter().any(|network| network.contains(&origin.ip))) {
        return rest::error_response(ApiError::forbidden(Reason::NoPermit, "your address is not in --metrics-from"));
    }
    let log = app.gate.store.log();
    for (name, value) in [
        ("tiergate_rooms", app.rooms.count()),
        ("tiergate_sockets", app.sockets.count()),
        ("tiergate_commit_queue", log.depth()),
        ("tiergate_socket_queue_bytes", app.sockets.backlog_bytes()),
        ("tiergate_peers", app.peers.count()),
    ] {
        gauge!(name).set(value as f64);
    }
    gauge!("tiergate_staleness_seconds").set(log.staleness());
    let text = RECORDER.get().map(PrometheusHandle::render).unwrap_or_default();
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], text).into_response()
}
