//! What is wrong at the moment, for probes and for people.

use std::{
    collections::BTreeMap,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering},
    },
};

use axum::{Router, http::StatusCode, routing::get};

#[derive(Clone, Default)]
pub struct Health {
    troubles: Arc<Mutex<BTreeMap<u64, String>>>,
}

/// One task's line in the health report. It goes with the task.
pub struct Check {
    health: Health,
    id: u64,
    subject: String,
    failing: bool,
}

impl Health {
    pub fn check(&self, subject: impl Into<String>) -> Check {
        static IDS: AtomicU64 = AtomicU64::new(0);
        Check {
            health: self.clone(),
            id: IDS.fetch_add(1, Ordering::Relaxed),
            subject: subject.into(),
            failing: false,
        }
    }

    /// A restart mends no trouble with the API server, so only readiness reflects it.
    pub fn routes(self) -> Router {
        let ready = async move || {
            let troubles = self.troubles.lock().expect("no holder panics");
            match troubles.values().cloned().collect::<String>() {
                text if text.is_empty() => (StatusCode::OK, "ok\n".into()),
                text => (StatusCode::SERVICE_UNAVAILABLE, text),
            }
        };
        Router::new().route("/healthz", get("ok\n")).route("/readyz", get(ready))
    }
}

impl Check {
    /// Not ready, though nothing has failed.
    pub fn starting(self) -> Self {
        self.set(Some("starting"));
        self
    }

    /// Records the trouble or its end, and logs when either is news.
    pub fn report(&mut self, trouble: Option<&str>) {
        self.set(trouble);
        match trouble {
            Some(trouble) if !self.failing => {
                tracing::warn!(trouble, "{} failed; trying again", self.subject)
            }
            None if self.failing => tracing::info!("{} works again", self.subject),
            _ => {}
        }
        self.failing = trouble.is_some();
    }

    fn set(&self, trouble: Option<&str>) {
        let mut troubles = self.health.troubles.lock().expect("no holder panics");
        match trouble {
            Some(trouble) => troubles.insert(self.id, format!("{}: {trouble}\n", self.subject)),
            None => troubles.remove(&self.id),
        };
    }
}

impl Drop for Check {
    fn drop(&mut self) {
        self.set(None);
    }
}
