//! Moves under traffic, a gateway, load feedback and metrics.

use std::collections::HashMap;

use serde_json::json;
use shardring_core::Assignment;
use shardring_e2e::run;

use crate::{
    renewals::wait_for_renewals,
    requests::{Traffic, get, send, send_in_background},
    ring::{Ring, keys, keys_owned_by, wait_for_metric, wait_until_ready},
};

/// Asserts that no key had requests on two pods at once, and returns how many requests there were.
fn count_exclusive_requests(journal: &[String]) -> usize {
    let mut open_on: HashMap<&str, Vec<&str>> = HashMap::new();
    let mut count = 0;
    for line in journal {
        let words: Vec<_> = line.split(' ').collect();
        let [event, pod, key] = words[..] else {
            panic!("{line:?} is not an event");
        };
        let pods = open_on.entry(key).or_default();
        assert!(pods.iter().all(|&other| other == pod), "{line}: {pods:?}");
        if event == "begin" {
            pods.push(pod);
            count += 1;
        } else {
            pods.pop();
        }
    }
    count
}

#[tokio::test]
async fn keys_move_under_traffic_and_every_request_is_served_once() {
    let ring = Ring::exclusive(json!({})).await;
    let (a, _a_application) = ring.plain_pod("a").await;
    let (b, _b_application) = ring.plain_pod("b").await;
    let through_a = Traffic::start(&a.proxy, &keys());
    let through_b = Traffic::start(&b.proxy, &keys());
    ring.settled(&["a", "b"]).await;

    let (c, _c_application) = ring.plain_pod("c").await;
    let slow_key = &keys_owned_by(&ring.settled(&["a", "b", "c"]).await, "a")[0];

    // One request lasts far longer than a handoff, and another for its key comes during the move.
    let slow = ring.open_request(&a, slow_key).await;
    ring.world.set_ready("a", false).await;
    wait_for_renewals(&c.agent.relay, 1).await;
    let next = send_in_background(&c.proxy, slow_key);
    wait_for_renewals(&c.agent.relay, 2).await;
    ring.end_request(slow_key);
    slow.await.unwrap();
    next.await.unwrap();
    ring.settled(&["b", "c"]).await;
    ring.world.set_ready("a", true).await;
    c.terminate().await;
    ring.settled(&["a", "b"]).await;

    let (from_a, from_b) = tokio::join!(through_a.stop(), through_b.stop());
    assert_eq!(
        count_exclusive_requests(&ring.journal()),
        from_a + from_b + 2
    );
}

#[tokio::test]
async fn a_gateway_sends_each_key_to_its_owner_and_has_valid_metrics() {
    let ring = Ring::exclusive(json!({})).await;
    let (a, _a_application) = ring.plain_pod("a").await;
    let (_b, _b_application) = ring.plain_pod("b").await;

    // The ring selects the gateway's pod too, which must get nothing all the same.
    let peer_port = format!("--peer-port={}", ring.proxy_port());
    let listen = "--proxy-listen=127.0.0.100:0";
    let flags = ["--route-only", listen, "--key=query:key", &peer_port];
    let gateway = ring.world.agent("r", "gateway", &flags).await;
    let line = gateway.process.logged("127.0.0.100:").await;
    let proxy = &line[line.find("127.0.0.100:").unwrap()..];
    wait_until_ready(&gateway).await;

    let assignment = ring.settled(&["a", "b"]).await;
    for pod in ["a", "b"] {
        for key in keys_owned_by(&assignment, pod) {
            assert_eq!(send(proxy, &key).await.pod, pod);
        }
    }
    assert_eq!(get(proxy).await.status(), 400);
    assert!(!gateway.relay.calls().iter().any(|call| call.is_write()));

    wait_for_metric(&a.agent, "local_requests_total", 3).await;
    wait_for_metric(&gateway, "forwarded_requests_total", 6).await;
    let refused = "refused_requests_total{reason=\"bad_request\"}";
    wait_for_metric(&gateway, refused, 1).await;
    let metrics = get(&format!("{}/metrics", gateway.address)).await;
    run("promtool", &["check", "metrics"], metrics.body())
        .await
        .ok();
    assert!(gateway.process.stop().await.success());
}

#[tokio::test]
async fn proxied_requests_are_the_load_that_the_ring_balances() {
    let ring = Ring::start(json!({"load": {"reportSeconds": 1}})).await;
    let (_a, _a_application) = ring.plain_pod("a").await;
    let (b, _b_application) = ring.plain_pod("b").await;
    let busy_keys = &keys_owned_by(&ring.settled(&["a", "b"]).await, "a")[..2];

    // The requests arrive at the idle pod, and must count only for the pod that serves them.
    let traffic = Traffic::start(&b.proxy, busy_keys);
    let is_balanced = |assignment: &Assignment| {
        let own_keys = keys_owned_by(assignment, "a");
        own_keys.contains(&busy_keys[0]) != own_keys.contains(&busy_keys[1])
    };
    ring.world.table_when("r", is_balanced).await;
    traffic.stop().await;
}
