//! Past a limit, requests are refused at once. Slow readers fill no memory.

use std::time::Duration;

use hyper::body::Frame;
use tokio::time::timeout;

use crate::support::*;

#[track_caller]
fn assert_told_to_retry(answer: &Answer, cause: &str) {
    answer.assert_is(503, cause);
    assert_eq!(answer.headers["retry-after"], "1");
}

#[tokio::test]
async fn a_request_whose_key_has_no_owner_waits_and_is_then_told_to_retry() {
    let mut cluster = Cluster::new();
    cluster.config.wait_timeout = Duration::from_millis(20);
    let gateway = cluster.gateway().await;
    for protocol in PROTOCOLS {
        assert_told_to_retry(&gateway.ask(protocol, get("/", KEY)).await, "no owner");
    }
    let answer = gateway.ask(Http2, grpc_call("/", KEY, whole(""))).await;
    assert_eq!(answer.headers["grpc-status"], "14");
    assert_eq!(gateway.refused("no_owner"), 3);
    assert_eq!(gateway.metric("waited_requests_total"), 3);
    assert_eq!(gateway.metric("waiting_requests"), 0);
}

#[tokio::test]
async fn only_so_many_requests_wait_and_one_that_is_served_waits_no_longer() {
    let mut cluster = Cluster::new();
    cluster.config.max_waiting = 1;
    let gateway = cluster.gateway().await;
    let abandoned = gateway.send(Http2, get("/", KEY)).await;
    gateway.metric_reaches("waiting_requests", 1).await;
    assert_told_to_retry(&gateway.ask(Http1, get("/", KEY)).await, "--max-waiting");
    drop(abandoned);
    gateway.metric_reaches("waiting_requests", 0).await;

    let _pending = gateway.send(Http1, get("/hold", KEY)).await;
    gateway.metric_reaches("waiting_requests", 1).await;
    let a = cluster.pod("a").await;
    let _call = a.app.next_call().await;
    assert_eq!(gateway.metric("waiting_requests"), 0);
    assert!(a.app.take_seen().is_empty());
}

#[tokio::test]
async fn requests_and_streams_count_against_one_limit() {
    let mut cluster = Cluster::new();
    cluster.config.max_requests = 2;
    let a = cluster.pod("a").await;
    let _slow = a.send(Http1, get("/hold", KEY)).await;
    let _call = a.app.next_call().await;
    let streaming = a.send(Http2, get("/hold", KEY)).await;
    let feed = a.app.next_call().await.responder.stream(&[]);
    let _body = streaming.body().await;
    assert_told_to_retry(&a.ask(Http1, get("/", KEY)).await, "--max-requests");
    assert_eq!(a.refused("over_limit"), 1);

    drop(feed);
    a.metric_reaches("open_requests", 1).await;
    a.ask(Http1, get("/", KEY)).await.assert_from("a");
}

#[tokio::test]
async fn a_connection_too_many_is_refused_in_its_own_protocol() {
    let mut cluster = Cluster::new();
    cluster.config.max_connections = 1;
    let pair = cluster.pair().await;
    let only = Raw::connect(pair.a.address).await;
    pair.a.metric_reaches("connections", 1).await;
    let mut client = Raw::connect(pair.a.address).await;
    client.write_head(&["GET / HTTP/1.1"]).await;
    assert!(client.expect_status(503).await.contains("retry-after: 1"));

    // The gateway learns that its request was not seen, and so can try again.
    let pending = pair.gateway.send(Http2, get("/", KEY)).await;
    pair.gateway
        .metric_reaches("waited_requests_total", 1)
        .await;
    drop(only);
    pending.answer().await.assert_from("a");
}

#[tokio::test]
async fn kept_bodies_count_against_a_limit() {
    let mut cluster = Cluster::new();
    cluster.config.max_buffered_bytes = 50 * KIB;
    let gateway = cluster.gateway().await;
    let request = || post("/", KEY).body(whole(noise(30 * KIB))).unwrap();
    let waiting = gateway.send(Http1, request()).await;
    gateway.metric_reaches("buffered_bytes", 30 * KIB).await;
    assert_told_to_retry(&gateway.ask(Http1, request()).await, "--max-buffered-mib");

    let _a = cluster.pod("a").await;
    waiting.answer().await.assert_from("a");
    gateway.ask(Http1, request()).await.assert_from("a");
}

#[tokio::test]
async fn a_stream_that_has_a_response_keeps_none_of_its_request() {
    let pair = Pair::new().await;
    let pending = pair
        .gateway
        .send(Http2, grpc_call("/hold", KEY, whole("question")))
        .await;
    let Call { request, responder } = pair.a.app.next_call().await;
    read_all(request.into_body()).await.unwrap();
    let _feed = responder.stream(&[]);
    let _body = pending.body().await;
    assert_eq!(pair.a.metric("buffered_bytes"), 0);
    assert_eq!(pair.gateway.metric("buffered_bytes"), 0);
}

#[tokio::test]
async fn headers_that_are_too_large_are_refused() {
    let pair = Pair::new().await;
    let request = |length| {
        post("/", KEY)
            .header("large", "x".repeat(length))
            .body(whole(""))
            .unwrap()
    };
    for protocol in PROTOCOLS {
        pair.gateway
            .ask(protocol, request(15 * KIB))
            .await
            .assert_from("a");
        assert_eq!(
            pair.gateway.ask(protocol, request(33 * KIB)).await.status,
            431
        );
    }
}

#[tokio::test]
async fn more_streams_than_fit_on_a_connection_do_not_wait_for_each_other() {
    let pair = Pair::new().await;
    let mut open = Vec::new();
    for _ in 0..3 {
        let mut client = pair.gateway.connect(Http2).await;
        for _ in 0..70 {
            open.push((
                client.send(get("/hold", KEY)).await,
                pair.a.app.next_call().await,
            ));
        }
    }
    assert_eq!(pair.a.app.connections(), 3);
}

/// Sends pieces until they are no longer taken, and returns how many bytes that was.
async fn bytes_until_blocked(feed: &Feed, most: usize) -> usize {
    const COUNTS_AS_BLOCKED: Duration = Duration::from_millis(100);
    let piece = noise(32 * KIB);
    let mut count = 0;
    while count < most {
        let send = feed.0.send(Ok(Frame::data(piece.clone())));
        let Ok(result) = timeout(COUNTS_AS_BLOCKED, send).await else {
            break;
        };
        assert!(result.is_ok(), "the stream was closed");
        count += piece.len();
    }
    count
}

#[tokio::test]
async fn a_side_that_does_not_read_holds_the_other_back() {
    let pair = Pair::new().await;
    for (protocol, path) in EVERY_WAY {
        // Under HTTP/1 the system's socket buffers take several megabytes at each hop.
        let most = if protocol == Http1 {
            128 * KIB * KIB
        } else {
            2 * KIB * KIB
        };
        let (upload, body) = fed();
        let pending = pair
            .entry(path)
            .send(protocol, post("/hold", KEY).body(body).unwrap())
            .await;
        let Call {
            request: _unread,
            responder,
        } = pair.a.app.next_call().await;
        assert!(bytes_until_blocked(&upload, most).await < most);

        let download = responder.stream(&[]);
        let _unread = pending.body().await;
        assert!(bytes_until_blocked(&download, most).await < most);
        pair.entry(path)
            .ask(protocol, get("/", KEY))
            .await
            .assert_from("a");
    }
}

#[tokio::test]
async fn many_tiny_frames_that_wait_to_be_read_do_not_cost_a_client_its_connection() {
    let cluster = Cluster::new();
    let gateway = cluster.gateway().await;
    let mut client = gateway.connect(Http2).await;
    let (feed, body) = fed();
    let pending = client.send(post("/", KEY).body(body).unwrap()).await;
    let data = noise(14_000);
    for &byte in &data {
        feed.send(vec![byte]).await;
    }
    drop(feed);
    client.ask(get("/", "")).await.assert_is(400, "no key");

    let a = cluster.pod("a").await;
    pending.answer().await.assert_from("a");
    assert!(a.app.only_seen().body == data);
}

#[tokio::test]
async fn a_client_that_stalls_in_its_request_is_cut_off_and_lets_the_key_go() {
    let mut cluster = Cluster::new();
    cluster.config.client_stall = Some(Duration::from_millis(20));
    let pair = cluster.pair().await;
    let mut stalled = Vec::new();
    for protocol in PROTOCOLS {
        for length in [10, KIB * KIB] {
            let (feed, body) = fed();
            feed.send("half").await;
            let request = post("/", KEY)
                .header("content-length", length)
                .body(body)
                .unwrap();
            stalled.push((pair.a.send(protocol, request).await, feed));
        }
    }
    for (pending, _feed) in stalled {
        pending.answer().await.assert_is(408, "stopped coming");
    }
    pair.cluster.replace("a").await;
    assert!(pair.a.app.take_seen().is_empty());
}

#[tokio::test]
async fn a_client_that_stalls_in_its_response_is_cut_off_and_the_handler_can_end() {
    const PIECES: usize = 1024;
    let mut cluster = Cluster::new();
    cluster.config.client_stall = Some(Duration::from_millis(20));
    let pair = cluster.pair().await;
    let piece = noise(32 * KIB);
    let length = (PIECES * piece.len()).to_string();
    for protocol in PROTOCOLS {
        let pending = pair.a.send(protocol, get("/hold", KEY)).await;
        let feed = pair
            .a
            .app
            .next_call()
            .await
            .responder
            .stream(&[("content-length", &length)]);
        let unread = pending.body().await;
        for _ in 0..PIECES {
            assert!(!feed.0.is_closed());
            feed.send(piece.clone()).await;
        }
        drop(feed);
        pair.a.metric_reaches("open_requests", 0).await;
        assert!(read_all(unread).await.is_err());
    }
}
