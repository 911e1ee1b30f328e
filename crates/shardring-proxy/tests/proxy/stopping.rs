//! A proxy that is stopping goes on serving, and asks its clients to reconnect.

use std::{pin::pin, time::Duration};

use tokio::time::{Instant, timeout};

use crate::support::*;

/// Several times as long as a proxy with no quiet time takes to end.
const A_WHILE: Duration = Duration::from_millis(200);

#[tokio::test]
async fn an_http1_client_is_served_and_told_to_close() {
    let pair = Pair::new().await;
    let mut client = pair.gateway.connect(Http1).await;
    assert!(
        !client
            .ask(get("/", KEY))
            .await
            .headers
            .contains_key("connection")
    );
    pair.gateway.proxy.begin_to_stop();
    let answer = client.ask(get("/", KEY)).await;
    answer.assert_from("a");
    assert_eq!(answer.headers["connection"], "close");
    client.closed().await;
}

#[tokio::test]
async fn an_http2_client_is_told_to_go_away_and_its_requests_go_on() {
    let pair = Pair::new().await;
    let mut client = pair.gateway.connect(Http2).await;
    let pending = client.send(get("/hold", KEY)).await;
    let call = pair.a.app.next_call().await;
    pair.gateway.proxy.begin_to_stop();
    pair.gateway
        .ask(Http2, get("/", KEY))
        .await
        .assert_from("a");
    call.responder.text("a");
    pending.answer().await.assert_from("a");
    client.closed().await;
}

#[tokio::test]
async fn an_owner_that_is_stopping_still_serves_its_peers() {
    let pair = Pair::new().await;
    pair.a.proxy.begin_to_stop();
    for protocol in PROTOCOLS {
        let mut client = pair.gateway.connect(protocol).await;
        for _ in 0..10 {
            client
                .ask(post("/", KEY).body(whole("body")).unwrap())
                .await
                .assert_from("a");
            assert_eq!(pair.a.app.only_seen().body, "body");
        }
    }
}

#[tokio::test]
async fn a_proxy_is_not_quiet_while_a_request_is_open() {
    let pair = Pair::new().await;
    let pending = pair.gateway.send(Http1, get("/hold", KEY)).await;
    let call = pair.a.app.next_call().await;
    let mut quiet = pin!(pair.gateway.proxy.quiet());
    assert!(timeout(A_WHILE, &mut quiet).await.is_err());
    call.responder.text("a");
    with_timeout(quiet).await;
    pending.answer().await.assert_from("a");
}

#[tokio::test]
async fn a_proxy_is_not_quiet_while_the_end_of_a_response_waits_for_its_client() {
    let cluster = Cluster::new();
    let a = cluster.pod("a").await;
    let mut client = a.connect(Http2).await;
    let pending = client.send(get("/hold", KEY)).await;
    // The response is just over the client's window, so the proxy takes all of it and cannot send it.
    let data = noise(70 * KIB);
    let responder = a.app.next_call().await.responder;
    responder.send(http::Response::new(whole(data.clone())));
    let body = pending.body().await;
    a.metric_reaches("open_requests", 0).await;

    a.proxy.begin_to_stop();
    let mut quiet = pin!(a.proxy.quiet());
    let longer_than_the_quiet_time = cluster.config.quiet_time + 2 * A_WHILE;
    assert!(
        timeout(longer_than_the_quiet_time, &mut quiet)
            .await
            .is_err()
    );

    assert!(read_all(body).await.unwrap().0 == data);
    with_timeout(quiet).await;
}

#[tokio::test]
async fn the_quiet_time_begins_again_at_a_request_with_a_key_and_not_at_a_health_check() {
    let mut cluster = Cluster::new();
    cluster.config.quiet_time = 2 * A_WHILE;
    let a = cluster.pod("a").await;
    let mut client = a.connect(Http1).await;
    let mut quiet = pin!(a.proxy.quiet());
    assert!(timeout(A_WHILE / 2, &mut quiet).await.is_err());

    let asked_at = Instant::now();
    client.ask(get("/", KEY)).await.assert_from("a");
    with_timeout(async {
        while timeout(A_WHILE / 4, &mut quiet).await.is_err() {
            client.ask(get("/healthz", "")).await.assert_from("a");
        }
    })
    .await;
    assert!(asked_at.elapsed() >= cluster.config.quiet_time);
}

#[tokio::test]
async fn a_closed_gate_waits_for_its_requests_and_lets_no_more_through() {
    let pair = Pair::new().await;
    let _first = pair.a.send(Http1, get("/hold", KEY)).await;
    let call = pair.a.app.next_call().await;
    let mut closed = pin!(pair.a.gate.close());
    assert!(timeout(Duration::ZERO, &mut closed).await.is_err());

    let second = pair.a.send(Http1, get("/", KEY)).await;
    pair.a.metric_reaches("waiting_requests", 1).await;
    call.responder.text("a");
    with_timeout(closed).await;
    pair.cluster.replace("a").await;
    second.answer().await.assert_from("b");
}
