//! The route for the proxy's metrics.

use axum::{http::header::CONTENT_TYPE, response::IntoResponse};
use shardring_proxy::Proxy;

const PROMETHEUS_TEXT: &str = "text/plain; version=0.0.4; charset=utf-8";

/// Serves `GET /metrics` in Prometheus' text format, which `promtool` and every scraper can read.
pub fn get_metrics(proxy: &Proxy) -> impl IntoResponse + use<> {
    let text = to_prometheus_text(&proxy.metrics());
    ([(CONTENT_TYPE, PROMETHEUS_TEXT)], text)
}

/// Converts counters and gauges from OpenMetrics, which describes a counter under its name without
/// the `_total`.
fn to_prometheus_text(open_metrics: &str) -> String {
    let counters = open_metrics
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE ")?.strip_suffix(" counter"));
    let mut text = open_metrics.replace("# EOF\n", "");
    for name in counters {
        text = text.replace(&format!(" {name} "), &format!(" {name}_total "));
    }
    text
}
