//! The Lease that the proxy holds for an application that never calls the agent.

use serde_json::json;

use crate::{
    renewals::outlast_a_lease,
    requests::{send, send_in_background},
    ring::{Ring, keys, keys_owned_by, wait_for_metric},
};

#[tokio::test]
async fn the_lease_is_held_only_while_the_application_answers() {
    let ring = Ring::exclusive(json!({})).await;
    let a = ring.pod("a", &[]).await;
    let (b, _b_application) = ring.plain_pod("b").await;
    ring.settled(&["b"]).await;

    let application = ring.plain_application(&a).await;
    let key = &keys_owned_by(&ring.settled(&["a", "b"]).await, "a")[0];
    let first = send(&b.proxy, key).await;
    outlast_a_lease(&a.agent.relay).await;
    let later = send(&b.proxy, key).await;
    assert_eq!((later.pod.as_str(), later.epoch), ("a", first.epoch));

    // The request waits for the next owner, because no application has seen it.
    application.kill().await;
    let after_death = send(&a.proxy, key).await;
    assert_eq!(after_death.pod, "b");

    let application = ring.plain_application(&a).await;
    let key = &keys_owned_by(&ring.settled(&["a", "b"]).await, "a")[0];
    assert!(send(&b.proxy, key).await.epoch > after_death.epoch);

    application.set_paused(true);
    ring.settled(&["b"]).await;
    let while_frozen = send(&a.proxy, key).await;
    assert_eq!(while_frozen.pod, "b");

    application.set_paused(false);
    let key = &keys_owned_by(&ring.settled(&["a", "b"]).await, "a")[0];
    assert!(send(&b.proxy, key).await.epoch > while_frozen.epoch);
}

#[tokio::test]
async fn a_hung_handler_keeps_its_key_until_the_release_timeout_and_the_pod_rejoins() {
    let ring = Ring::exclusive(json!({"releaseTimeoutSeconds": 5})).await;
    let (a, _a_application) = ring.plain_pod("a").await;
    let (_b, _b_application) = ring.plain_pod("b").await;
    let own_keys = keys_owned_by(&ring.settled(&["a", "b"]).await, "a");
    let hung = ring.open_request(&a, &own_keys[0]).await;

    ring.world.set_ready("a", false).await;
    ring.owned_by(&own_keys[1], "b").await;
    assert_eq!(ring.keys_leaving("a", 1).await, own_keys[..1]);
    ring.owned_by(&own_keys[0], "b").await;
    a.agent.process.logged("only the epoch can stop").await;

    ring.world.set_ready("a", true).await;
    ring.settled(&["a", "b"]).await;
    assert!(!hung.is_finished());
    ring.end_request(&own_keys[0]);
    let late = hung.await.unwrap();
    assert!(send(&a.proxy, &own_keys[0]).await.epoch > late.epoch);
}

#[tokio::test]
async fn one_look_at_the_assignment_costs_no_range_and_delays_no_later_move() {
    let ring = Ring::exclusive(json!({"warmupSeconds": 300})).await;
    let (a, _a_application) = ring.plain_pod("a").await;
    let (b, _b_application) = ring.plain_pod("b").await;
    let own_keys = keys_owned_by(&ring.settled(&["a", "b"]).await, "a");
    let before = send(&a.proxy, &own_keys[0]).await;

    a.agent.shows("owns").await;
    outlast_a_lease(&a.agent.relay).await;
    let open = ring.open_request(&a, &own_keys[0]).await;

    // The idle shards go ahead of the busy one, and nobody has to say that they are warm.
    b.agent.shows("owns").await;
    ring.world.kubectl("delete pod/a --wait=false").await;
    ring.owned_by(&own_keys[1], "b").await;
    assert_eq!(ring.keys_leaving("a", 1).await, own_keys[..1]);
    assert!(!a.agent.process.log().concat().contains("owning nothing"));

    ring.end_request(&own_keys[0]);
    assert_eq!(open.await.unwrap().epoch, before.epoch);
    ring.settled(&["b"]).await;
}

#[tokio::test]
async fn under_immediate_requests_wait_for_an_application_that_is_late_or_restarts() {
    let ring = Ring::start(json!({})).await;
    let a = ring.pod("a", &[]).await;
    ring.settled(&["a"]).await;

    for _ in 0..2 {
        let request = send_in_background(&a.proxy, &keys()[0]);
        wait_for_metric(&a.agent, "waiting_requests", 1).await;
        let application = ring.plain_application(&a).await;
        assert_eq!(request.await.unwrap().pod, "a");
        application.kill().await;
    }
}
