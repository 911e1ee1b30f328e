//! The clock that decisions are made on: monotonic, and this process's own.

use std::{sync::LazyLock, time::Duration};

use k8s_openapi::jiff::Timestamp;
use tokio::time::Instant;

static START: LazyLock<(Instant, Timestamp)> = LazyLock::new(|| (Instant::now(), Timestamp::now()));

pub fn now() -> Duration {
    START.0.elapsed()
}

pub fn instant(time: Duration) -> Instant {
    START.0 + time
}

/// For people. The same time always reads the same, so it causes no write of status.
pub fn wall(time: Duration) -> String {
    format!("{:.0}", START.1.checked_add(time + Duration::from_secs(1)).unwrap_or(Timestamp::MAX))
}
