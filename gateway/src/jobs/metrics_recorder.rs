//! Keeps the metrics between two scrapes.

use std::{sync::OnceLock, time::Duration};

use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use tokio::time::sleep;

use crate::failure::{Context, Failure};

const SECONDS: [f64; 12] = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.0, 5.0];

static RECORDER: OnceLock<PrometheusHandle> = OnceLock::new();

pub fn install() -> Result<(), Failure> {
    let recorder = PrometheusBuilder::new().set_buckets(&SECONDS).and_then(PrometheusBuilder::install_recorder);
    RECORDER.set(recorder.context(|| "cannot keep metrics")?).ok();
    // So that it is there before the first revocation.
    drop(metrics::histogram!("tiergate_revocation_seconds"));
    Ok(())
}

/// Folds samples into their histograms, or they would pile up while nobody scrapes.
pub async fn run() {
    loop {
        sleep(Duration::from_secs(5)).await;
        RECORDER.get().into_iter().for_each(PrometheusHandle::run_upkeep);
    }
}

/// In the text format of Prometheus.
pub fn render() -> String {
    RECORDER.get().map(PrometheusHandle::render).unwrap_or_default()
}
