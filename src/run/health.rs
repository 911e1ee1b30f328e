//! The routes of `--health-listen`.

use axum::{
    Router,
    http::{StatusCode, header::CONTENT_TYPE},
    routing::get,
};
use shardring_worker::Worker;

use super::metrics::Metrics;
use crate::process::OPENMETRICS;

/// Builds `/healthz`, `/readyz` and `/metrics`.
pub fn routes(worker: Worker, metrics: Metrics) -> Router {
    let probed_worker = worker.clone();
    let get_readiness = async move || readiness(&probed_worker);
    let get_metrics = async move || {
        let text = metrics.encode(&worker.view());
        ([(CONTENT_TYPE, OPENMETRICS)], text)
    };
    Router::new()
        .route("/healthz", get("ok\n"))
        .route("/readyz", get(get_readiness))
        .route("/metrics", get(get_metrics))
}

/// The wrapper is ready once it has an assignment. It cannot wait for shards, because only a ready
/// pod is given any. A failing process must not make it unready, which would move the other shards.
fn readiness(worker: &Worker) -> (StatusCode, &'static str) {
    match worker.lookup() {
        Some(_) => (StatusCode::OK, "ok\n"),
        None => (StatusCode::SERVICE_UNAVAILABLE, "no assignment yet\n"),
    }
}
