//! A proxy that gets SIGTERM.

use serde_json::json;

use crate::{
    renewals::wait_for_renewals,
    requests::{Traffic, ask_until_shown, assert_owns_during, send},
    ring::{Ring, keys, keys_owned_by},
};

#[tokio::test]
async fn a_terminating_proxy_forwards_until_it_is_quiet_and_asks_clients_to_reconnect() {
    let ring = Ring::exclusive(json!({})).await;
    let (a, _a_application) = ring.plain_pod("a").await;
    let (b, _b_application) = ring.plain_pod("b").await;
    let key = &keys_owned_by(&ring.settled(&["a", "b"]).await, "a")[0];
    assert!(!send(&a.proxy, key).await.asks_to_reconnect);

    let traffic = Traffic::start(&a.proxy, &keys());
    a.terminate().await;
    a.agent.process.logged("forwarding requests").await;
    ring.settled(&["b"]).await;
    // These renewals take longer than the quiet time.
    wait_for_renewals(&b.agent.relay, 3).await;
    let served = send(&a.proxy, key).await;
    assert_eq!(served.pod, "b");
    assert!(served.asks_to_reconnect);

    traffic.stop().await;
    assert!(a.agent.process.ended().await.success());
}

#[tokio::test]
async fn a_hung_handler_delays_only_its_own_shard_and_only_until_the_release_timeout() {
    let ring = Ring::exclusive(json!({"releaseTimeoutSeconds": 5})).await;
    let (a, _a_application) = ring.plain_pod("a").await;
    let (_b, _b_application) = ring.plain_pod("b").await;
    let own_keys = keys_owned_by(&ring.settled(&["a", "b"]).await, "a");
    let hung = ring.open_request(&a, &own_keys[0]).await;

    a.terminate().await;
    ring.owned_by(&own_keys[1], "b").await;
    assert_eq!(ring.keys_leaving("a", 1).await, own_keys[..1]);
    ring.settled(&["b"]).await;

    // The proxy stays for the client that is still waiting.
    ring.end_request(&own_keys[0]);
    assert_eq!(hung.await.unwrap().pod, "a");
    assert!(a.agent.process.ended().await.success());
}

#[tokio::test]
async fn the_application_is_told_to_stop_only_when_its_requests_have_ended() {
    let ring = Ring::exclusive(json!({})).await;
    let (a, _a_application) = ring.plain_pod("a").await;
    let owns = &ask_until_shown(&a.agent, "owns").await["owns"];
    let key = &keys()[0];
    let open = ring.open_request(&a, key).await;

    a.terminate().await;
    assert_owns_during(&a.agent, owns, wait_for_renewals(&a.agent.relay, 3)).await;

    ring.end_request(key);
    assert!(open.await.unwrap().asks_to_reconnect);
    let part = ask_until_shown(&a.agent, "stopping").await;
    assert!(part["owns"].is_null(), "{part}");
    a.agent.post("/v1/leave", json!({})).await;
    assert!(a.agent.process.ended().await.success());
}

#[tokio::test]
async fn under_immediate_an_open_request_is_answered_before_the_proxy_exits() {
    let ring = Ring::start(json!({})).await;
    let (a, _a_application) = ring.plain_pod("a").await;
    let (_b, _b_application) = ring.plain_pod("b").await;
    let own_keys = keys_owned_by(&ring.settled(&["a", "b"]).await, "a");
    let open = ring.open_request(&a, &own_keys[0]).await;

    a.terminate().await;
    ring.world.kubectl("delete pod/a --wait=false").await;
    assert_eq!(send(&a.proxy, &own_keys[1]).await.pod, "b");

    ring.end_request(&own_keys[0]);
    assert_eq!(open.await.unwrap().pod, "a");
    assert!(a.agent.process.ended().await.success());
}

#[tokio::test]
async fn a_proxy_that_never_had_a_lease_exits() {
    let ring = Ring::exclusive(json!({})).await;
    let a = ring.pod("a", &["--quiet-time=0"]).await;
    assert!(a.agent.process.stop().await.success());
}
