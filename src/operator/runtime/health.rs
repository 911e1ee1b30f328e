//! Tracks which watches and writes are failing, and serves the probes and the metrics.

use std::{
    collections::BTreeMap,
    sync::{
        Arc, Mutex, MutexGuard,
        atomic::{AtomicU64, Ordering},
    },
};

use axum::{
    Router,
    http::{StatusCode, header::CONTENT_TYPE},
    response::IntoResponse,
    routing::get,
};
use shardring_kube::Error;

use super::{
    leadership::Leadership,
    metrics::{ActivityLabels, Metrics},
};
use crate::process::OPENMETRICS;

/// The kind of work that a health check is about. The metrics show it in their `task` label.
#[derive(Clone, Copy)]
pub enum Activity {
    Watch,
    Publish,
    Lease,
    Election,
    Cleanup,
}

impl Activity {
    const ALL: [Self; 5] = [
        Self::Watch,
        Self::Publish,
        Self::Lease,
        Self::Election,
        Self::Cleanup,
    ];

    fn labels(self) -> ActivityLabels {
        let name = match self {
            Self::Watch => "watch",
            Self::Publish => "publish",
            Self::Lease => "lease",
            Self::Election => "election",
            Self::Cleanup => "cleanup",
        };
        [("task", name)]
    }

    /// Whether a failure makes the operator unready.
    ///
    /// Every ring goes on working while leftovers wait to be removed, so a failing cleanup shows
    /// only in the log and the metrics.
    fn affects_readiness(self) -> bool {
        !matches!(self, Self::Cleanup)
    }
}

/// The health of the whole operator. A clone refers to the same checks and metrics.
#[derive(Clone)]
pub struct Health {
    pub metrics: Arc<Metrics>,
    /// One line of `/readyz` for each check that makes the operator unready, by the check's ID.
    unready_lines: Arc<Mutex<BTreeMap<u64, String>>>,
}

impl Health {
    pub fn new() -> Self {
        let metrics = Metrics::new();
        // Each series is created at 0, because Prometheus sees no increase in a counter that first
        // appears at 1.
        for activity in Activity::ALL {
            drop(metrics.failing.get_or_create(&activity.labels()));
            drop(metrics.failures.get_or_create(&activity.labels()));
        }
        Self {
            metrics: Arc::new(metrics),
            unready_lines: Arc::default(),
        }
    }

    /// Adds a check. The subject names the work in the log and in `/readyz`, as in "watching pods".
    pub fn check(&self, activity: Activity, subject: impl Into<String>) -> HealthCheck {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        HealthCheck {
            health: self.clone(),
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            activity,
            subject: subject.into(),
            is_failing: false,
        }
    }

    /// The routes `/healthz`, `/readyz` and `/metrics`.
    ///
    /// Failures show in readiness and never in liveness, because restarting the operator does not
    /// mend a problem with the API server.
    pub fn routes(self, leadership: Leadership) -> Router {
        let metrics = self.metrics.clone();
        let serve_metrics = async move || metrics_response(&metrics, &leadership);
        let serve_readiness = async move || self.readiness_response();
        Router::new()
            .route("/healthz", get("ok\n"))
            .route("/readyz", get(serve_readiness))
            .route("/metrics", get(serve_metrics))
    }

    fn readiness_response(&self) -> (StatusCode, String) {
        let text: String = self.lock_unready_lines().values().cloned().collect();
        if text.is_empty() {
            (StatusCode::OK, "ok\n".into())
        } else {
            (StatusCode::SERVICE_UNAVAILABLE, text)
        }
    }

    fn lock_unready_lines(&self) -> MutexGuard<'_, BTreeMap<u64, String>> {
        self.unready_lines
            .lock()
            .expect("nothing panics while it has the lock")
    }
}

fn metrics_response(metrics: &Metrics, leadership: &Leadership) -> impl IntoResponse + use<> {
    metrics.leader.set(i64::from(leadership.is_leading()));
    ([(CONTENT_TYPE, OPENMETRICS)], metrics.encode())
}

/// Reports on one watch or one kind of write. Dropping the check withdraws its failure.
pub struct HealthCheck {
    health: Health,
    id: u64,
    activity: Activity,
    subject: String,
    is_failing: bool,
}

impl HealthCheck {
    /// Makes the operator unready until the first report, without counting that as a failure.
    pub fn starting(self) -> Self {
        self.show_in_readiness("starting");
        self
    }

    /// Reports a failure if there is an error, and otherwise a success.
    pub fn report(&mut self, error: Option<&Error>) {
        match error {
            Some(error) => self.report_failure(&error.to_string()),
            None => self.report_success(),
        }
    }

    /// Reports that the work fails. Only the first of a run of failures is logged and counted.
    pub fn report_failure(&mut self, message: &str) {
        self.show_in_readiness(message);
        if self.is_failing {
            return;
        }
        tracing::warn!(trouble = message, "{} failed; trying again", self.subject);
        self.is_failing = true;
        let labels = self.activity.labels();
        self.health.metrics.failing.get_or_create(&labels).inc();
        self.health.metrics.failures.get_or_create(&labels).inc();
    }

    /// Reports that the work does not fail, and logs that if it was failing.
    pub fn report_success(&mut self) {
        if self.is_failing {
            tracing::info!("{} works again", self.subject);
        }
        self.withdraw_failure();
    }

    fn show_in_readiness(&self, message: &str) {
        if self.activity.affects_readiness() {
            let line = format!("{}: {message}\n", self.subject);
            self.health.lock_unready_lines().insert(self.id, line);
        }
    }

    fn withdraw_failure(&mut self) {
        self.health.lock_unready_lines().remove(&self.id);
        if self.is_failing {
            self.is_failing = false;
            let labels = self.activity.labels();
            self.health.metrics.failing.get_or_create(&labels).dec();
        }
    }
}

impl Drop for HealthCheck {
    fn drop(&mut self) {
        self.withdraw_failure();
    }
}
