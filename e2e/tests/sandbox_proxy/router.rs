//! What the steps need from either way of routing.

use std::collections::BTreeSet;

use crate::site::Site;

/// Something that sends each request to one of a site's pods, by its key.
pub trait Router {
    /// The containers that each of the Deployment's pods has.
    const CONTAINERS: &[&str];

    fn site(&self) -> &Site;

    /// Starts the clients, which call this router's Service.
    async fn start_load(&self);

    /// Waits until the keys are divided among exactly these pods.
    async fn wait_for_pods(&self, pods: &BTreeSet<String>);

    /// Takes all keys away from a pod that goes on running.
    async fn drain(&self, pod: &str);

    /// Whether a key's new requests are certain to reach the present pods in the end.
    fn always_reroutes(&self, _key: &str) -> bool {
        true
    }
}
