//! Finds the connections that have had no request for too long.

use std::sync::{Arc, atomic::Ordering};

use tokio::time::sleep;

use crate::{context::Client, limits::CLIENT_IDLE};

const IDLE_CHECKS: u32 = 5;

/// Returns once a connection has had no request for too long, which includes one whose headers
/// never end. Looking now and then costs less than a timer for each request.
pub async fn idle_for_too_long(client: &Arc<Client>) {
    let mut idle_checks = 0;
    while idle_checks < IDLE_CHECKS {
        let requests_before = client.requests_begun.load(Ordering::Relaxed);
        let was_busy = is_busy(client);
        sleep(CLIENT_IDLE / IDLE_CHECKS).await;
        if was_busy || client.requests_begun.load(Ordering::Relaxed) != requests_before {
            idle_checks = 0;
        } else {
            idle_checks += 1;
        }
    }
}

/// Whether a connection has a request that has not ended. Each has a reference to the client, beyond
/// those of the connection's task and its service.
pub fn is_busy(client: &Arc<Client>) -> bool {
    const REFERENCES_WHEN_IDLE: usize = 2;
    Arc::strong_count(client) > REFERENCES_WHEN_IDLE
}
