//! Starts the background jobs, and hands each what it needs.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use tokio::task::JoinSet;

use super::app::App;
use crate::{
    cluster::{Node, node},
    jobs::{erasure, expiry, key_rotation, key_schedule, metrics_recorder, retention, sinks, webhooks},
};

/// Each job runs until the set is shut down. A job may be cancelled at any `await`.
pub fn start(app: &Arc<App>, node: &Arc<Node>) -> JoinSet<()> {
    let mut jobs = JoinSet::new();
    let mut start = |job: fn(&App) -> BoxFuture<'_, ()>| {
        let app = Arc::clone(app);
        jobs.spawn(async move { job(&app).await });
    };
    start(|app| Box::pin(expiry::run(&app.gate.store, &app.rooms, &app.peers, &app.accounts, &app.settings)));
    start(|app| Box::pin(erasure::run(&app.gate.store, &app.rooms, &app.settings)));
    start(|app| Box::pin(retention::run(&app.gate.store, &app.settings.audit, &app.signer)));
    start(|app| Box::pin(key_rotation::run(&app.gate, &app.data_dir)));
    start(|app| Box::pin(key_schedule::run(&app.gate, &app.data_dir, app.settings.keys)));
    start(|app| Box::pin(webhooks::run(&app.gate.store, &app.webhooks)));
    start(|app| Box::pin(sinks::run(&app.gate.store, &app.sinks)));
    start(|app| Box::pin(app.checkpoints.run(app.settings.audit.checkpoint_every.duration())));
    start(|app| Box::pin(app.rooms.run_maintenance()));
    start(|app| Box::pin(app.sockets.watch(app.gate.store.index())));
    start(|_| Box::pin(metrics_recorder::run()));

    let node = Arc::clone(node);
    jobs.spawn(async move { node::run(&node).await });
    jobs
}
