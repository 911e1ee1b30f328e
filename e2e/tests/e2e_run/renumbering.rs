//! Raising `shards`, which gives every number a new meaning.

use serde_json::json;
use shardring_e2e::{passing, until};

use crate::support::{NEVER_KILL, OBEDIENT, SHORT_LEASE, STUBBORN, Scene, exclusive, immediate};

/// A script that stops slowly.
const SLOW: &str = "trap 'sleep 2; exit' TERM; sleep 300 & record; wait";

/// Makes a script record an overlap if it is one of 6 shards, and starts while any process of 3
/// shards is alive. The processes of 3 shards share a lock, and the others only try to take it.
fn checking_the_count(script: &str) -> String {
    let check = "
        if [ {shards} = 3 ]; then
            exec 8> old-count; flock -s 8
        else
            flock turn flock -n old-count true || echo 'two counts at once' >> overlaps
        fi";
    format!("{check}\n{script}")
}

#[tokio::test]
async fn under_exclusive_every_old_process_goes_before_any_new_one_starts() {
    let scene = Scene::with_ring(exclusive(3, SHORT_LEASE)).await;
    let quick = checking_the_count(OBEDIENT);
    let slow = checking_the_count(SLOW);
    let stubborn = checking_the_count(STUBBORN);
    let _a = scene.wrapper("a", &[], &quick).await;
    let _b = scene.wrapper("b", &[], &slow).await;
    let c = scene.wrapper("c", &["--stop-timeout=1"], &stubborn).await;
    scene.world.settled("r", &["a", "b", "c"]).await;
    let old = scene.running(&[("a", 1), ("b", 1), ("c", 1)]).await;

    c.set_paused(true);
    scene.world.amend("r", json!({"shards": 6})).await;
    let new = scene.running(&[("a", 3), ("b", 3)]).await;

    let highest_old_epoch = old.iter().map(|start| start.epoch).max().unwrap();
    for start in new {
        assert!(start.count == 6 && start.epoch > highest_old_epoch);
    }
    c.set_paused(false);
    scene.running(&[("a", 2), ("b", 2), ("c", 2)]).await;
    scene.assert_no_overlap();
}

#[tokio::test]
async fn under_immediate_a_pod_restarts_its_shards_with_the_new_count() {
    let scene = Scene::with_ring(immediate(3)).await;
    let script = checking_the_count(SLOW);
    let _a = scene.wrapper("a", &[NEVER_KILL], &script).await;
    scene.running(&[("a", 3)]).await;

    scene.world.amend("r", json!({"shards": 6})).await;
    let new = scene.running(&[("a", 6)]).await;
    assert!(new.iter().all(|start| start.count == 6));
    scene.assert_no_overlap();
}

#[tokio::test]
async fn a_count_that_is_raised_past_the_limit_leaves_the_wrapper_running_what_it_may() {
    let scene = Scene::with_ring(immediate(2)).await;
    let wrapper = scene.wrapper("a", &["--max-processes=3"], OBEDIENT).await;
    scene.running(&[("a", 2)]).await;

    scene.world.amend("r", json!({"shards": 4})).await;
    wrapper.logged("has 4 shards").await;
    until("the fourth shard to fail several times", async || {
        let mut log = wrapper.log();
        log.retain(|line| line.contains("already runs 3 processes"));
        passing(log, |failures| failures.len() >= 3)
    })
    .await;
    scene.running(&[("a", 3)]).await;
    wrapper.stop().await;
}
