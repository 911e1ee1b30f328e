//! The rings that a wrapper does not join, or does not stay in.

use serde_json::{Value, json};

use crate::support::{LONG_LEASE, OBEDIENT, Scene, exclusive, immediate};

/// Checks that a wrapper exits with this error, having written nothing and started nothing.
async fn assert_refused(scene: &Scene, flags: &[&str], error: &str) {
    let wrapper = scene.wrapper("a", flags, OBEDIENT).await;
    wrapper.logged("error: ").await;
    assert!(!wrapper.relay.calls().iter().any(|call| call.is_write()));
    wrapper.assert_fails_with(error).await;
    assert_eq!(scene.starts(), []);
}

fn ring_strategy() -> Value {
    json!({"strategy": "Ring"})
}

#[tokio::test]
async fn a_ring_that_one_pod_could_not_run_is_refused_before_a_lease_is_taken() {
    let scene = Scene::with_ring(exclusive(1024, LONG_LEASE)).await;
    let remedy = "--max-processes is 256: raise --max-processes, or make the ring again with fewer";
    assert_refused(&scene, &[], remedy).await;
    assert_refused(&scene, &["--max-processes=1023"], "has 1024 shards").await;
    let flags = ["--max-processes=1024", "--base-port=64513"];
    assert_refused(&scene, &flags, "shard 1023 would have port 65536").await;
}

#[tokio::test]
async fn a_ring_with_no_whole_shards_or_the_wrong_mode_is_refused_by_name() {
    let scene = Scene::with_ring(immediate(4)).await;
    assert_refused(&scene, &["--require-exclusive"], "not Exclusive").await;

    let split = json!({"load": {"split": true}});
    scene.world.amend("r", split).await;
    assert_refused(&scene, &[], "load.split").await;

    scene.world.amend("r", json!({"load": null})).await;
    scene.world.amend("r", ring_strategy()).await;
    assert_refused(&scene, &[], "strategy: Ring").await;
}

#[tokio::test]
async fn a_ring_that_loses_its_whole_shards_stops_the_children_and_the_wrapper() {
    let scene = Scene::with_ring(exclusive(2, LONG_LEASE)).await;
    let script = "trap 'sleep 0.5; echo >> finished; exit' TERM; sleep 300 & record; wait";
    let wrapper = scene.wrapper("a", &[], script).await;
    scene.running(&[("a", 2)]).await;

    scene.world.amend("r", ring_strategy()).await;
    wrapper.assert_fails_with("strategy: Ring").await;
    assert_eq!(scene.lines("finished").len(), 2);
}

#[tokio::test]
async fn a_wrapper_that_waits_for_its_ring_is_not_ready_and_stops_cleanly() {
    let scene = Scene::without_ring().await;
    let flags = ["--health-listen=127.0.0.1:0"];
    let wrapper = scene.wrapper("a", &flags, OBEDIENT).await;
    wrapper.logged("has no assignment").await;
    assert_eq!(wrapper.get("/healthz").await.0, 200);
    assert_eq!(wrapper.get("/readyz").await.0, 503);
    wrapper.stop().await;
}
