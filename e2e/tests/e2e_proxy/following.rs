//! What an application that asks the agent is shown, and when. Each test makes the application's
//! requests to the agent itself.

use serde_json::{Value, json};
use shardring_core::Range;
use shardring_e2e::{Process, passing, until};
use tokio::{io::AsyncWriteExt, net::TcpStream};

use crate::{
    renewals::{outlast_a_lease, wait_for_renewals},
    requests::{ask, ask_again, ask_until_shown, assert_owns_during, send, send_in_background},
    ring::{Pod, Ring, keys, keys_in, wait_for_metric},
};

/// Returns the keys in one field of an answer.
fn keys_shown(field: &Value) -> Vec<String> {
    let names = field.as_object().unwrap().keys();
    let ranges: Vec<Range> = names.map(|name| name.parse().unwrap()).collect();
    keys_in(&ranges)
}

async fn post_released(pod: &Pod, part: &Value) {
    let body = json!({"generation": part["generation"]});
    pod.agent.post("/v1/released", body).await;
}

/// Two moves from one pod, which began one after the other while every shard had a request.
struct TwoMoves {
    first_keys: Vec<String>,
    later_keys: Vec<String>,
    _next_owners: [(Pod, Process); 2],
}

async fn begin_two_moves(ring: &Ring, from: &Pod) -> TwoMoves {
    for key in keys() {
        ring.open_request(from, &key).await;
    }
    let b = ring.plain_pod("b").await;
    let first_keys = ring.keys_leaving("a", 3).await;
    let c = ring.plain_pod("c").await;
    let mut later_keys = ring.keys_leaving("a", 4).await;
    later_keys.retain(|key| !first_keys.contains(key));
    TwoMoves {
        first_keys,
        later_keys,
        _next_owners: [b, c],
    }
}

#[tokio::test]
async fn a_range_is_not_released_while_it_is_shown_as_owned_for_the_sake_of_another() {
    let ring = Ring::exclusive(json!({"releaseTimeoutSeconds": 300})).await;
    let (a, _a_application) = ring.plain_pod("a").await;
    let owns = &ask_until_shown(&a.agent, "owns").await["owns"];
    let moves = assert_owns_during(&a.agent, owns, begin_two_moves(&ring, &a)).await;

    let leaving = ring.keys_leaving("a", 0).await;
    for key in moves.first_keys[1..].iter().chain(&moves.later_keys) {
        ring.end_request(key);
    }
    assert_owns_during(&a.agent, owns, outlast_a_lease(&a.agent.relay)).await;
    assert_eq!(ring.keys_leaving("a", 0).await, leaving);
}

#[tokio::test]
async fn each_move_is_shown_when_its_own_requests_have_ended() {
    let ring = Ring::exclusive(json!({"releaseTimeoutSeconds": 300})).await;
    let (a, _a_application) = ring.plain_pod("a").await;
    let owns = &ask_until_shown(&a.agent, "owns").await["owns"];
    let moves = assert_owns_during(&a.agent, owns, begin_two_moves(&ring, &a)).await;
    let TwoMoves {
        first_keys,
        later_keys,
        ..
    } = &moves;

    for key in first_keys {
        let lookup = ask(&a.agent, &format!("/v1/lookup?key={key}")).await;
        assert_eq!(lookup["mine"], true, "{lookup}");
        ring.end_request(key);
    }
    let first = ask_until_shown(&a.agent, "releasing").await;
    assert_eq!(keys_shown(&first["releasing"]), *first_keys);
    assert!(keys_shown(&first["owns"]).contains(&later_keys[0]));

    // The acknowledgement of the first move does not count for the second.
    post_released(&a, &first).await;
    assert_ne!(send(&a.proxy, &first_keys[0]).await.pod, "a");
    ring.end_request(&later_keys[0]);
    let second = until("the second move to be shown", async || {
        passing(ask_again(&a.agent).await, |part| {
            part["generation"] != first["generation"]
        })
    })
    .await;
    wait_for_renewals(&a.agent.relay, 1).await;
    assert!(ring.keys_leaving("a", 0).await.contains(&later_keys[0]));

    post_released(&a, &second).await;
    assert_ne!(send(&a.proxy, &later_keys[0]).await.pod, "a");
}

#[tokio::test]
async fn a_long_poll_is_answered_when_the_last_request_ends() {
    // With a long Lease, no renewal answers the poll before the test has given up. A new ring waits
    // out its Lease, so it has to begin with a short one.
    let ring = Ring::exclusive(json!({"releaseTimeoutSeconds": 300})).await;
    let first = ring.world.worker("r", "first", ()).await;
    ring.settled(&["first"]).await;
    let long_lease = json!({"handoff": {"leaseSeconds": 300}});
    ring.world.amend("r", long_lease).await;
    first.worker.leave().await;

    let (a, _a_application) = ring.plain_pod("a").await;
    let part = ask_until_shown(&a.agent, "owns").await;
    for key in keys() {
        ring.open_request(&a, &key).await;
    }
    let _b = ring.plain_pod("b").await;
    let leaving = ring.keys_leaving("a", 3).await;
    let waiting = send_in_background(&a.proxy, &leaving[0]);

    let path = format!("/v1/assignment?after={}", part["generation"]);
    let end_requests = async {
        wait_for_metric(&a.agent, "waiting_requests", 1).await;
        for key in &leaving {
            ring.end_request(key);
        }
    };
    let (part, ()) = tokio::join!(ask(&a.agent, &path), end_requests);
    assert_eq!(keys_shown(&part["releasing"]), leaving);
    post_released(&a, &part).await;
    assert_eq!(waiting.await.unwrap().pod, "b");
}

#[tokio::test]
async fn leaving_waits_for_requests_and_lasts_until_the_application_is_replaced() {
    let ring = Ring::exclusive(json!({})).await;
    let (a, application) = ring.plain_pod("a").await;
    ask_until_shown(&a.agent, "owns").await;
    let keys = keys();
    let open = ring.open_request(&a, &keys[0]).await;

    a.agent.post("/v1/leave", json!({})).await;
    let (b, _b_application) = ring.plain_pod("b").await;
    ring.owned_by(&keys[1], "b").await;
    assert_eq!(ring.keys_leaving("a", 1).await, keys[..1]);
    ring.end_request(&keys[0]);
    assert_eq!(open.await.unwrap().pod, "a");

    ring.settled(&["b"]).await;
    wait_for_renewals(&b.agent.relay, 2).await;
    ring.settled(&["b"]).await;

    application.kill().await;
    a.agent.process.logged("nothing listens").await;
    let _application = ring.plain_application(&a).await;
    ring.settled(&["a", "b"]).await;
}

/// Starts a pod whose requests wait for `acquire`, and acquires everything.
async fn start_waiting_pod(ring: &Ring) -> (Pod, Process) {
    let pod = ring.pod("a", &["--wait-for-acquire"]).await;
    let application = ring.plain_application(&pod).await;
    assert_request_waits_for_acquire(&pod).await;
    (pod, application)
}

async fn assert_request_waits_for_acquire(pod: &Pod) {
    let part = ask_until_shown(&pod.agent, "acquiring").await;
    assert_eq!(part["acquiring"], part["owns"]);
    let request = send_in_background(&pod.proxy, &keys()[0]);
    wait_for_metric(&pod.agent, "waiting_requests", 1).await;

    // A post for another epoch counts for nothing.
    pod.agent
        .post("/v1/acquired", json!({"owns": {"-": 1}}))
        .await;
    assert_eq!(ask_again(&pod.agent).await["acquiring"], part["owns"]);

    let body = json!({"owns": part["acquiring"]});
    pod.agent.post("/v1/acquired", body).await;
    request.await.unwrap();
    assert!(ask_again(&pod.agent).await["acquiring"].is_null());
}

#[tokio::test]
async fn requests_wait_for_acquire_again_after_any_sign_of_a_restart() {
    // An Immediate ring keeps its epochs throughout, so only the signs can make requests wait.
    let ring = Ring::start(json!({})).await;
    let (a, application) = start_waiting_pod(&ring).await;

    ask(&a.agent, "/v1/assignment").await;
    assert_request_waits_for_acquire(&a).await;

    let poll = format!(
        "GET /v1/assignment?after={} HTTP/1.1\r\nHost: a\r\nShardring-Acknowledges: true\r\n\r\n",
        u64::MAX
    );
    until("a poll that is broken off to be noticed", async || {
        let mut connection = TcpStream::connect(&a.agent.address).await.unwrap();
        connection.write_all(poll.as_bytes()).await.unwrap();
        passing(ask_again(&a.agent).await, |part| {
            part.get("acquiring").is_some()
        })
    })
    .await;
    assert_request_waits_for_acquire(&a).await;

    a.agent.post("/v1/leave", json!({})).await;
    assert_request_waits_for_acquire(&a).await;

    application.kill().await;
    a.agent.process.logged("nothing listens").await;
    let _application = ring.plain_application(&a).await;
    assert_request_waits_for_acquire(&a).await;
}

#[tokio::test]
async fn an_agent_without_a_proxy_has_none_of_its_routes() {
    let ring = Ring::start(json!({})).await;
    let agent = ring.world.agent("r", "a", &[]).await;
    assert!(agent.shows("owns").await["acquiring"].is_null());
    assert_eq!(agent.call("POST", "/v1/acquired", "{}").await.0, 404);
    assert_eq!(agent.call("GET", "/metrics", "").await.0, 404);
}
