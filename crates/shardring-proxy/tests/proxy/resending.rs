//! A request is sent again if no application can have seen it, and only then.

use bytes::Bytes;
use h2::Reason;
use http::Request;
use tokio::{io::AsyncReadExt, net::TcpListener};

use crate::support::*;

const SETTINGS: &[u8] = &[0, 0, 0, 4, 0, 0, 0, 0, 0];

/// Starts a gateway, in a ring whose one pod the test plays.
async fn gateway_to_mock(cluster: &Cluster) -> (Pod, TcpListener) {
    let mock = cluster.mock_pod().await.listen(16).unwrap();
    (cluster.gateway().await, mock)
}

/// Has a request refused once `bytes_read` of its body have come, and checks that the next owner is
/// given all of it, once.
async fn assert_survives_refusal(
    cluster: Cluster,
    protocol: Protocol,
    (data, body): (Bytes, Body),
    bytes_read: usize,
) -> Seen {
    let (gateway, mock) = gateway_to_mock(&cluster).await;
    let mock = Server::start("mock", mock);
    let b = cluster.start_pod("b").await;
    cluster.ring.set_ready("b", false);
    cluster.settled().await;

    let pending = gateway
        .send(protocol, post("/hold", KEY).body(body).unwrap())
        .await;
    let Call { request, responder } = mock.next_call().await;
    let mut refused_body = request.into_body();
    let mut count = 0;
    while count < bytes_read {
        let frame = with_timeout(http_body_util::BodyExt::frame(&mut refused_body)).await;
        count += frame.unwrap().unwrap().into_data().unwrap().len();
    }
    cluster.ring.set_ready("b", true);
    cluster.ring.set_ready("mock", false);
    cluster.settled().await;
    wait_until(|| gateway.worker.lookup().unwrap().table() == &cluster.ring.table()).await;
    responder.refuse();

    let Call { request, responder } = b.app.next_call().await;
    let (head, body) = request.into_parts();
    let (body, trailers) = read_all(body).await.unwrap();
    assert!(body == data, "{} of {} bytes", body.len(), data.len());
    responder.text("b");
    pending.answer().await.assert_from("b");
    assert_eq!(b.metric("local_requests_total"), 1);
    gateway.metric_reaches("buffered_bytes", 0).await;
    Seen {
        head,
        body,
        trailers,
    }
}

#[tokio::test]
async fn a_refused_request_is_served_whole_by_the_next_owner() {
    for protocol in PROTOCOLS {
        for length in [0, 100, 64 * KIB, KIB * KIB] {
            let data = noise(length);
            for body in [whole(data.clone()), in_pieces(data.clone(), 5000)] {
                assert_survives_refusal(Cluster::new(), protocol, (data.clone(), body), 0).await;
            }
        }
    }
}

#[tokio::test]
async fn a_body_in_tiny_frames_survives_a_refusal() {
    let data = noise(12_000);
    let body = in_pieces(data.clone(), 2);
    assert_survives_refusal(Cluster::new(), Http2, (data, body), 10_000).await;
}

#[tokio::test]
async fn trailers_survive_a_refusal() {
    let (feed, body) = fed();
    tokio::spawn(async move {
        feed.send("data").await;
        feed.end_with(&[("sum", "1")]).await;
    });
    let seen = assert_survives_refusal(Cluster::new(), Http2, ("data".into(), body), 4).await;
    assert_eq!(seen.trailers["sum"], "1");
}

#[tokio::test]
async fn a_body_that_there_is_no_room_to_keep_survives_refusals() {
    for protocol in PROTOCOLS {
        let mut cluster = Cluster::new();
        cluster.config.max_buffered_bytes = 10;
        cluster.waits_for_acquire = true;
        let pair = cluster.pair().await;
        let data = noise(300 * KIB);
        let pending = pair
            .gateway
            .send(protocol, post("/", KEY).body(whole(data.clone())).unwrap())
            .await;
        wait_until(|| pair.a.refused("not_owner") >= 3).await;
        pair.a
            .gate
            .record_acquired(&pair.a.worker.view().ranges().unwrap().owns);
        pending.answer().await.assert_from("a");
        assert!(pair.a.app.only_seen().body == data);
    }
}

#[tokio::test]
async fn no_byte_of_a_large_http1_body_is_sent_before_the_peer_accepts() {
    let cluster = Cluster::new();
    let (gateway, mock) = gateway_to_mock(&cluster).await;
    let data = noise(100 * KIB);
    let pending = gateway
        .send(Http1, post("/", KEY).body(whole(data.clone())).unwrap())
        .await;

    let mut peer = Raw::accept(&mock).await;
    assert!(peer.read_head().await.contains("expect: 100-continue"));
    peer.write_head(&[
        "HTTP/1.1 421 No",
        "Shardring-Refused: true",
        "Content-Length: 0",
    ])
    .await;
    assert_eq!(peer.read_to_end().await.len(), 0);

    let mut peer = Raw::accept(&mock).await;
    peer.read_head().await;
    peer.write_head(&["HTTP/1.1 100 Continue"]).await;
    peer.expect(data).await;
    peer.write_head(&["HTTP/1.1 204 No Content"]).await;
    assert_eq!(pending.answer().await.status, 204);
}

#[tokio::test]
async fn a_body_that_was_not_kept_is_not_sent_again_in_part() {
    let cluster = Cluster::new();
    let (gateway, mock) = gateway_to_mock(&cluster).await;
    let mock = Server::start("mock", mock);
    for protocol in PROTOCOLS {
        let request = post("/hold", KEY).body(whole(noise(KIB * KIB))).unwrap();
        let pending = gateway.send(protocol, request).await;
        let Call { request, responder } = mock.next_call().await;
        read_all(request.into_body()).await.unwrap();
        responder.refuse();
        pending
            .answer()
            .await
            .assert_is(503, "while the body was being sent");
    }
}

#[tokio::test]
async fn a_request_whose_connection_closes_after_it_was_read_is_not_sent_again() {
    for path in PATHS {
        let mut cluster = Cluster::new();
        let application = cluster.use_raw_application().await;
        let pair = cluster.pair().await;
        let mut client = pair.entry(path).connect(Http1).await;
        // The connection has been used before, which is when other proxies try again.
        let first = client.send(get("/", KEY)).await;
        let mut server = Raw::accept(&application).await;
        server.read_head().await;
        server.write_head(&["HTTP/1.1 204 No Content"]).await;
        first.answer().await;

        let second = client.send(get("/", KEY)).await;
        server.read_head().await;
        drop(server);
        second
            .answer()
            .await
            .assert_is(502, "may or may not have been served");
        assert_eq!(pair.a.metric("failed_requests_total"), 1);
    }
}

#[tokio::test]
async fn a_request_to_a_peer_that_dies_is_not_sent_again() {
    let cluster = Cluster::new();
    let (gateway, mock) = gateway_to_mock(&cluster).await;
    let pending = gateway.send(Http1, get("/", KEY)).await;
    Raw::accept(&mock).await.read_head().await;
    pending.answer().await.assert_is(502, "may or may not");

    // The peer says that it may work on the first stream, before it dies.
    let pending = gateway.send(Http2, grpc_call("/", KEY, whole("x"))).await;
    let mut peer = accept_first_stream(&mock).await;
    peer.write(go_away(1)).await;
    drop(peer);
    assert_eq!(pending.answer().await.headers["grpc-status"], "2");
}

/// Accepts an HTTP/2 connection, and reads up to the headers of its first request.
async fn accept_first_stream(listener: &TcpListener) -> Raw {
    const HEADERS: u8 = 1;
    let mut server = Raw::accept(listener).await;
    server.expect("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n").await;
    server.write(SETTINGS).await;
    loop {
        let mut header = [0; 9];
        with_timeout(server.0.read_exact(&mut header))
            .await
            .unwrap();
        let mut payload = vec![0; u16::from_be_bytes([header[1], header[2]]).into()];
        with_timeout(server.0.read_exact(&mut payload))
            .await
            .unwrap();
        if header[3] == HEADERS {
            return server;
        }
    }
}

fn go_away(last_stream: u8) -> [u8; 17] {
    [0, 0, 8, 7, 0, 0, 0, 0, 0, 0, 0, 0, last_stream, 0, 0, 0, 0]
}

fn small_post() -> Request<Body> {
    post("/", KEY).body(whole("body")).unwrap()
}

#[tokio::test]
async fn a_request_that_came_after_a_goaway_is_sent_again() {
    let cluster = Cluster::new();
    let (gateway, mock) = gateway_to_mock(&cluster).await;
    let pending = gateway.send(Http2, small_post()).await;
    let mut peer = accept_first_stream(&mock).await;
    peer.write(go_away(0)).await;
    let mock = Server::start("mock", mock);
    pending.answer().await.assert_from("mock");
    assert_eq!(mock.only_seen().body, "body");
}

#[tokio::test]
async fn of_the_resets_only_a_refused_stream_is_sent_again() {
    for path in PATHS {
        let mut cluster = Cluster::new();
        let application = cluster.use_raw_application().await;
        let pair = cluster.pair().await;
        let pending = pair.entry(path).send(Http2, small_post()).await;
        let server = tokio::spawn(async move {
            let mut connection = h2::server::handshake(Raw::accept(&application).await.0)
                .await
                .unwrap();
            let mut reason = Reason::REFUSED_STREAM;
            while let Some(Ok((_request, mut responder))) = connection.accept().await {
                responder.send_reset(reason);
                reason = Reason::INTERNAL_ERROR;
            }
        });
        pending.answer().await.assert_is(502, "internal error");
        assert_eq!(pair.entry(path).metric("waited_requests_total"), 1);
        server.abort();
    }
}

#[tokio::test]
async fn a_request_for_a_peer_that_refuses_connections_goes_to_the_next_owner() {
    for protocol in PROTOCOLS {
        let cluster = Cluster::new();
        let _not_listening = cluster.mock_pod().await;
        let gateway = cluster.gateway().await;
        let pending = gateway.send(protocol, small_post()).await;
        gateway.metric_reaches("waiting_requests", 1).await;
        let b = cluster.replace("mock").await;
        pending.answer().await.assert_from("b");
        assert_eq!(b.app.only_seen().body, "body");
    }
}

#[tokio::test]
async fn a_request_for_an_application_that_is_down_goes_to_the_next_owner_as_it_came() {
    for (protocol, path) in EVERY_WAY {
        let mut cluster = Cluster::new();
        let not_listening = reserve();
        cluster.config.application = Some(not_listening.local_addr().unwrap().to_string());
        cluster.config.application_protocol = Some(Http1);
        let mut pair = cluster.pair().await;
        pair.a
            .ask(protocol, get("/healthz", ""))
            .await
            .assert_is(503, "cannot be reached");

        let data = noise(200 * KIB);
        let request = post("/", KEY).body(whole(data.clone())).unwrap();
        let pending = pair.entry(path).send(protocol, request).await;
        pair.entry(path).metric_reaches("waiting_requests", 1).await;
        pair.cluster.config.application = None;
        pair.cluster.config.application_protocol = None;
        let b = pair.cluster.replace("a").await;
        pending.answer().await.assert_from("b");
        let seen = b.app.only_seen();
        assert!(seen.body == data);
        assert_eq!(
            seen.head.version == http::Version::HTTP_2,
            protocol == Http2
        );
    }
}
