//! Letting time pass, as measured by the renewals of a worker's Lease.

use shardring_e2e::{Relay, passing, until};

/// A worker renews its Lease three times in each Lease's duration. So after this many renewals,
/// every answer that an agent gave before them has run out.
const RENEWALS_TO_OUTLAST_A_LEASE: usize = 5;

/// Counts the writes to the API server through a worker's relay, which are its renewals.
fn count_renewals(relay: &Relay) -> usize {
    let calls = relay.calls();
    calls.iter().filter(|call| call.is_write()).count()
}

/// Waits until the worker behind a relay has renewed its Lease this many more times.
pub async fn wait_for_renewals(relay: &Relay, count: usize) {
    let enough = count_renewals(relay) + count;
    until("the renewals", async || {
        passing(count_renewals(relay), |&renewals| renewals >= enough)
    })
    .await;
}

/// Lets more than a whole Lease pass.
pub async fn outlast_a_lease(relay: &Relay) {
    wait_for_renewals(relay, RENEWALS_TO_OUTLAST_A_LEASE).await;
}
