//! Whether this gateway can serve: `/readyz`, `/metrics`, and the wait for other nodes' commits.

use std::sync::Arc;

use axum::{
    Json,
    extract::{Request, State},
    http::{StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use metrics::gauge;
use serde_json::json;
use tiergate_admin_api::ApiError;
use tiergate_policies::{Channel, Reason};
use tiergate_rooms::Rooms;
use tiergate_store::Store;
use tokio::time::timeout;

use super::rest;
use crate::{
    cluster::{Peers, is_stale},
    jobs::{checkpoints::Checkpoints, metrics_recorder, sinks::SinkJob},
    settings::Settings,
    socket::Sockets,
};

/// What the health routes look at.
pub struct Health {
    pub settings: Arc<Settings>,
    pub store: Arc<Store>,
    pub rooms: Arc<Rooms>,
    pub sockets: Arc<Sockets>,
    pub peers: Arc<Peers>,
    pub checkpoints: Arc<Checkpoints>,
    pub sinks: Arc<[SinkJob]>,
}

/// A request sees all that was committed before it came, on whichever node. A gateway with a store of its own needs no such wait.
pub async fn catch_up(State(health): State<Arc<Health>>, request: Request, next: Next) -> Response {
    if !["/healthz", "/readyz", "/metrics"].contains(&request.uri().path()) {
        timeout(health.settings.max_staleness, health.store.log().catch_up()).await.ok();
        if is_stale(&health.store, &health.settings) {
            let message = "this node cannot confirm that its access data is current; try again shortly";
            return rest::error_response(ApiError::unavailable(message));
        }
    }
    next.run(request).await
}

pub async fn readiness(State(health): State<Arc<Health>>) -> Response {
    let (status, word) = match (health.sockets.is_closing(), health.store.log().is_failing()) {
        (true, _) => (StatusCode::SERVICE_UNAVAILABLE, "shutting-down"),
        _ if is_stale(&health.store, &health.settings) => (StatusCode::SERVICE_UNAVAILABLE, "stale"),
        (_, true) => (StatusCode::SERVICE_UNAVAILABLE, "store-failing"),
        _ => (StatusCode::OK, "ready"),
    };
    (status, Json(json!({ "status": word }))).into_response()
}

/// No metric names a subject or a document.
pub async fn scrape(State(health): State<Arc<Health>>, request: Request) -> Response {
    let origin = health.settings.proxies.origin(&request.into_parts().0, Channel::Rest);
    if !origin.is_ok_and(|origin| health.settings.metrics_from.iter().any(|network| network.contains(&origin.ip))) {
        return rest::error_response(ApiError::forbidden(Reason::NoPermit, "your address is not in --metrics-from"));
    }
    let log = health.store.log();
    for (name, value) in [
        ("tiergate_rooms", health.rooms.count()),
        ("tiergate_sockets", health.sockets.count()),
        ("tiergate_commit_queue", log.depth()),
        ("tiergate_socket_queue_bytes", health.sockets.backlog_bytes()),
        ("tiergate_peers", health.peers.count()),
    ] {
        gauge!(name).set(value as f64);
    }
    gauge!("tiergate_staleness_seconds").set(log.staleness());
    health.checkpoints.set_gauges();
    health.sinks.iter().for_each(SinkJob::set_gauges);
    let text = metrics_recorder::render();
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], text).into_response()
}
