//! The Rust library's example that runs one function for each shard, as a process.

use serde_json::json;
use shardring_e2e::{Process, Relay, World, built};
use tokio::process::Command;

/// The example's ring.
const RING: &str = "workers";

/// Starts the example for a pod. The process reaches the API server while the relay is kept.
async fn start_example(world: &World, pod: &str) -> (Process, Relay) {
    let relay = Relay::start(world, "worker").await;
    let identity = world.identity(pod).await;
    let mut command = Command::new(built("examples/shards"));
    command
        .env("KUBECONFIG", relay.kubeconfig())
        .env("POD_NAME", pod)
        .env("POD_NAMESPACE", identity.namespace)
        .env("POD_UID", identity.uid);
    (Process::start(pod, &mut command), relay)
}

#[tokio::test]
async fn the_example_runs_its_shards_until_sigterm_or_until_the_ring_has_none() {
    let world = World::new().await;
    let _operator = world.operator().await;
    let handoff = json!({"mode": "Exclusive", "leaseSeconds": 5});
    world
        .ring(RING, json!({"shards": 2, "handoff": handoff}))
        .await;
    let (a, _relay_a) = start_example(&world, "a").await;
    a.logged("started shard 0 of 2").await;
    a.logged("started shard 1 of 2").await;

    world.amend(RING, json!({"shards": 4})).await;
    a.logged("started shard 3 of 4").await;

    let (b, _relay_b) = start_example(&world, "b").await;
    world.settled(RING, &["a", "b"]).await;
    assert!(a.stop().await.success());
    for number in 0..4 {
        b.logged(&format!("started shard {number} of 4")).await;
    }

    world.amend(RING, json!({"strategy": "Ring"})).await;
    b.logged("has strategy: Ring").await;
    assert!(!b.ended().await.success());
}
