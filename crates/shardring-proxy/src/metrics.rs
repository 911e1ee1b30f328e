//! Counts requests, for Prometheus.

use prometheus_client::{
    encoding::text::encode,
    metrics::{counter::Counter, family::Family, gauge::Gauge},
    registry::Registry,
};

use crate::problem::Problem;

type Reason = [(&'static str, &'static str); 1];

/// The reasons that are shown from the start, so that a rate of their first occurrence can be taken.
const USUAL_PROBLEMS: [Problem; 5] = [
    Problem::UnsupportedMethod,
    Problem::NotOwner,
    Problem::NoOwner,
    Problem::OverLimit(""),
    Problem::ApplicationDown,
];

#[derive(Default)]
pub struct Metrics {
    pub local: Counter,
    pub forwarded: Counter,
    pub waited: Counter,
    pub streams_closed: Counter,
    refused: Family<Reason, Counter>,
    failed: Counter,
}

/// What is in use at one moment.
pub struct Usage {
    pub waiting: usize,
    pub requests: usize,
    pub connections: usize,
    pub buffered_bytes: usize,
}

impl Metrics {
    pub fn record_problem(&self, problem: &Problem) {
        match problem {
            Problem::OutcomeUnknown(_) => self.failed.inc(),
            Problem::StreamClosed => self.streams_closed.inc(),
            _ => self.refused_for(problem).inc(),
        };
    }

    fn refused_for(&self, problem: &Problem) -> Counter {
        self.refused
            .get_or_create_owned(&[("reason", problem.reason())])
    }

    /// Returns the metrics in the OpenMetrics format.
    pub fn encode(&self, usage: &Usage) -> String {
        for problem in &USUAL_PROBLEMS {
            self.refused_for(problem);
        }
        let mut registry = Registry::with_prefix("shardring_proxy");
        let help = "Requests that the proxy answered itself, and that no application saw";
        registry.register("refused_requests", help, self.refused.clone());

        for (name, help, counter) in [
            (
                "local_requests",
                "Requests that this pod's application answered",
                &self.local,
            ),
            (
                "forwarded_requests",
                "Requests that another pod answered",
                &self.forwarded,
            ),
            (
                "waited_requests",
                "Requests that had to wait for an owner",
                &self.waited,
            ),
            (
                "failed_requests",
                "Requests that were sent on, and got no answer",
                &self.failed,
            ),
            (
                "closed_streams",
                "Streams that were closed to move them",
                &self.streams_closed,
            ),
        ] {
            registry.register(name, help, counter.clone());
        }
        for (name, help, value) in [
            (
                "waiting_requests",
                "Requests that are waiting for an owner",
                usage.waiting,
            ),
            (
                "open_requests",
                "Requests and streams that have not ended",
                usage.requests,
            ),
            (
                "connections",
                "Connections from clients and peers",
                usage.connections,
            ),
            (
                "buffered_bytes",
                "Bytes of bodies that are kept",
                usage.buffered_bytes,
            ),
        ] {
            let gauge: Gauge = Gauge::default();
            gauge.set(value as i64);
            registry.register(name, help, gauge);
        }

        let mut text = String::new();
        encode(&mut text, &registry).expect("writing to a string cannot fail");
        text
    }
}
