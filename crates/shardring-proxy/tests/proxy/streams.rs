//! WebSockets, server-sent events and gRPC, and how they are closed when their keys move.

use std::time::Duration;

use hyper::body::Incoming;
use tokio::io::AsyncWriteExt;

use crate::support::*;

const GRPC: [(&str, &str); 1] = [("content-type", "application/grpc")];
const MESSAGE: &[u8] = b"\0\0\0\0\x02hi";
const CLIENT_FRAME: &[u8] = b"\x81\x82\0\0\0\0hi";
const SERVER_FRAME: &[u8] = b"\x81\x02hi";
const SERVICE_RESTART: &[u8] = b"\x88\x02\x03\xf4";
const GOING_AWAY: &[u8] = b"\x88\x82\0\0\0\0\x03\xe9";

/// Both ends of a gRPC call that streams in both directions.
struct GrpcStream {
    client_sends: Feed,
    client_gets: Incoming,
    server_sends: Feed,
    server_gets: Incoming,
}

impl GrpcStream {
    async fn open(pair: &Pair, path: Path, key: &str) -> Self {
        let (client_sends, body) = fed();
        let pending = pair
            .entry(path)
            .send(Http2, grpc_call("/hold", key, body))
            .await;
        let Call { request, responder } = pair.a.app.next_call().await;
        assert_eq!(request.headers()["te"], "trailers");
        Self {
            client_sends,
            server_sends: responder.stream(&GRPC),
            server_gets: request.into_body(),
            client_gets: pending.body().await,
        }
    }

    async fn exchange_messages(&mut self) {
        self.client_sends.send(MESSAGE).await;
        expect_data(&mut self.server_gets, MESSAGE).await;
        self.server_sends.send(MESSAGE).await;
        expect_data(&mut self.client_gets, MESSAGE).await;
    }
}

async fn exchange_frames(client: &mut Raw, server: &mut Raw) {
    client.write(CLIENT_FRAME).await;
    server.expect(CLIENT_FRAME).await;
    server.write(SERVER_FRAME).await;
    client.expect(SERVER_FRAME).await;
}

/// Sends data until the receiver goes, however long that takes.
fn flood(feed: Feed, piece: &'static [u8]) -> tokio::task::JoinHandle<()> {
    tokio::spawn(async move {
        while !feed.0.is_closed() {
            feed.send(piece).await;
        }
    })
}

#[tokio::test]
async fn grpc_streams_in_both_directions_and_ends_with_trailers() {
    let pair = Pair::new().await;
    for path in PATHS {
        let mut stream = GrpcStream::open(&pair, path, KEY).await;
        for _ in 0..3 {
            stream.exchange_messages().await;
        }
        drop(stream.client_sends);
        assert_eq!(read_all(stream.server_gets).await.unwrap().0, "");
        stream.server_sends.end_with(&[("grpc-status", "5")]).await;
        assert_eq!(
            read_all(stream.client_gets).await.unwrap().1["grpc-status"],
            "5"
        );
    }
}

#[tokio::test]
async fn a_grpc_client_that_cancels_its_stream_cancels_the_handler() {
    let pair = Pair::new().await;
    for path in PATHS {
        let stream = GrpcStream::open(&pair, path, KEY).await;
        stream.client_sends.break_off().await;
        stream.server_sends.cancelled().await;
    }
}

#[tokio::test]
async fn only_the_grpc_streams_of_moving_keys_are_closed() {
    for path in PATHS {
        let pair = Pair::new().await;
        let mut streams = Vec::new();
        for key in keys() {
            streams.push((GrpcStream::open(&pair, path, &key).await, key));
        }
        let b = pair.cluster.pod("b").await;
        let mut closed = 0;
        for (mut stream, key) in streams {
            if !b.worker.owns(key) {
                stream.exchange_messages().await;
                continue;
            }
            // The client has not ended its side, and the handler is cancelled all the same.
            stream.server_sends.cancelled().await;
            assert!(read_all(stream.server_gets).await.is_err());
            assert_eq!(
                read_all(stream.client_gets).await.unwrap().1["grpc-status"],
                "14"
            );
            closed += 1;
        }
        assert!(0 < closed && closed < keys().len());
        assert_eq!(pair.a.metric("closed_streams_total"), closed);
    }
}

#[tokio::test]
async fn a_grpc_stream_is_closed_between_messages() {
    let pair = Pair::new().await;
    let mut stream = GrpcStream::open(&pair, Path::ThroughPeer, KEY).await;
    stream.server_sends.send(&MESSAGE[..3]).await;
    expect_data(&mut stream.client_gets, &MESSAGE[..3]).await;
    pair.cluster.begin_to_replace("a").await;
    pair.a.metric_reaches("closed_streams_total", 1).await;

    stream
        .server_sends
        .send([&MESSAGE[3..], MESSAGE].concat())
        .await;
    let (rest, trailers) = read_all(stream.client_gets).await.unwrap();
    assert_eq!(rest, &MESSAGE[3..]);
    assert_eq!(trailers["grpc-status"], "14");
}

#[tokio::test]
async fn a_grpc_stream_on_which_neither_end_reads_is_closed_too() {
    static LARGE_MESSAGE: [u8; 5 + 0x4000] = {
        let mut message = [0; 5 + 0x4000];
        message[3] = 0x40;
        message
    };
    let mut cluster = Cluster::new();
    cluster.config.stream_grace = Duration::from_millis(200);
    let pair = cluster.pair().await;
    let stream = GrpcStream::open(&pair, Path::Direct, KEY).await;
    flood(stream.client_sends, &LARGE_MESSAGE);
    let handler = flood(stream.server_sends, &LARGE_MESSAGE);
    pair.cluster.replace("a").await;
    with_timeout(handler).await.unwrap();
}

#[tokio::test]
async fn a_grpc_call_with_no_response_is_closed_only_if_its_client_is_still_sending() {
    for path in PATHS {
        let pair = Pair::new().await;
        let entry = pair.entry(path);
        let unary = entry
            .send(Http2, grpc_call("/hold", KEY, whole(MESSAGE)))
            .await;
        let unary_call = pair.a.app.next_call().await;
        let (_feed, body) = fed();
        let streaming = entry.send(Http2, grpc_call("/hold", KEY, body)).await;
        let mut streaming_call = pair.a.app.next_call().await;

        let b = pair.cluster.begin_to_replace("a").await;
        assert_eq!(streaming.answer().await.headers["grpc-status"], "14");
        streaming_call.responder.cancelled().await;
        pair.cluster.assert_only_key_stays(&b).await;

        let feed = unary_call.responder.stream(&GRPC);
        feed.send(MESSAGE).await;
        feed.end_with(&[("grpc-status", "0")]).await;
        let (data, trailers) = read_all(unary.body().await).await.unwrap();
        assert_eq!(data, MESSAGE);
        assert_eq!(trailers["grpc-status"], "0");
        pair.cluster.settled().await;
    }
}

#[tokio::test]
async fn events_end_cleanly_and_other_endless_responses_are_broken_off() {
    for (protocol, path) in EVERY_WAY {
        let pair = Pair::new().await;
        let mut responses = Vec::new();
        for (content_type, ends_cleanly) in [("text/event-stream", true), ("text/csv", false)] {
            let pending = pair.entry(path).send(protocol, get("/hold", KEY)).await;
            let call = pair.a.app.next_call().await;
            let feed = call.responder.stream(&[("content-type", content_type)]);
            feed.send("data: 1\n\n").await;
            let mut body = pending.body().await;
            expect_data(&mut body, "data: 1\n\n").await;
            responses.push((feed, body, ends_cleanly));
        }
        pair.cluster.replace("a").await;
        for (feed, body, ends_cleanly) in responses {
            assert_eq!(read_all(body).await.is_ok(), ends_cleanly);
            feed.cancelled().await;
        }
    }
}

#[tokio::test]
async fn a_long_poll_on_a_stream_path_is_told_to_ask_again() {
    for (protocol, path) in EVERY_WAY {
        let pair = Pair::new().await;
        let pending = pair
            .entry(path)
            .send(protocol, get("/hold/poll", KEY))
            .await;
        let mut call = pair.a.app.next_call().await;
        pair.cluster.replace("a").await;
        pending.answer().await.assert_is(503, "open it again");
        call.responder.cancelled().await;
    }
}

#[tokio::test]
async fn a_stream_goes_on_for_its_grace_and_keeps_its_key() {
    let mut cluster = Cluster::new();
    cluster.config.stream_grace = NEVER;
    let pair = cluster.pair().await;
    let mut stream = GrpcStream::open(&pair, Path::Direct, KEY).await;
    let b = pair.cluster.begin_to_replace("a").await;
    pair.cluster.assert_only_key_stays(&b).await;
    stream.exchange_messages().await;
    stream.server_sends.end_with(&[("grpc-status", "0")]).await;
    pair.cluster.settled().await;
}

#[tokio::test]
async fn a_stream_that_was_closed_keeps_its_key_while_its_handler_notices() {
    let mut cluster = Cluster::new();
    cluster.config.cancel_grace = NEVER;
    cluster.config.stream_grace = Duration::ZERO;
    let pair = cluster.pair().await;
    let stream = GrpcStream::open(&pair, Path::Direct, KEY).await;
    pair.cluster.ring.set_ready("a", false);
    stream.server_sends.cancelled().await;
    let b = pair.cluster.start_pod("b").await;
    pair.cluster.assert_only_key_stays(&b).await;
}

#[tokio::test]
async fn only_the_websockets_of_moving_keys_are_closed() {
    for path in PATHS {
        let mut cluster = Cluster::new();
        let application = cluster.use_raw_application().await;
        // A WebSocket is asked for in HTTP/1 whatever this says.
        cluster.config.application_protocol = Some(Http2);
        let pair = cluster.pair().await;
        let mut sockets = Vec::new();
        for key in keys() {
            let address = pair.entry(path).address;
            let (mut client, mut server) = open_websocket(address, &key, &application).await;
            exchange_frames(&mut client, &mut server).await;
            sockets.push((client, server, key));
        }
        let b = pair.cluster.pod("b").await;
        assert!(pair.a.metric("closed_streams_total") > 0);
        for (mut client, mut server, key) in sockets {
            if b.worker.owns(key) {
                assert_eq!(client.read_to_end().await, SERVICE_RESTART);
                assert_eq!(server.read_to_end().await, GOING_AWAY);
            } else {
                exchange_frames(&mut client, &mut server).await;
                drop(client);
                assert_eq!(server.read_to_end().await, b"");
            }
        }
        pair.a.metric_reaches("open_requests", 0).await;
    }
}

#[tokio::test]
async fn a_websocket_is_closed_between_frames() {
    let mut cluster = Cluster::new();
    let application = cluster.use_raw_application().await;
    let pair = cluster.pair().await;
    let (mut client, mut server) = open_websocket(pair.a.address, KEY, &application).await;
    client.write(&CLIENT_FRAME[..3]).await;
    server.expect(&CLIENT_FRAME[..3]).await;
    server.write(&SERVER_FRAME[..1]).await;
    client.expect(&SERVER_FRAME[..1]).await;
    pair.cluster.begin_to_replace("a").await;
    pair.a.metric_reaches("closed_streams_total", 1).await;

    client
        .write([&CLIENT_FRAME[3..], CLIENT_FRAME].concat())
        .await;
    server
        .write([&SERVER_FRAME[1..], SERVER_FRAME].concat())
        .await;
    assert_eq!(
        client.read_to_end().await,
        [&SERVER_FRAME[1..], SERVICE_RESTART].concat()
    );
    assert_eq!(
        server.read_to_end().await,
        [&CLIENT_FRAME[3..], GOING_AWAY].concat()
    );
}

#[tokio::test]
async fn a_websocket_whose_client_does_not_read_lets_its_key_go() {
    let mut cluster = Cluster::new();
    let application = cluster.use_raw_application().await;
    let pair = cluster.pair().await;
    let (_client, mut server) = open_websocket(pair.a.address, KEY, &application).await;
    server.write(b"\x82\x7f\0\0\0\xff\0\0\0\0").await;
    let handler =
        tokio::spawn(async move { while server.0.write_all(&[0; 8 * KIB]).await.is_ok() {} });
    pair.cluster.replace("a").await;
    with_timeout(handler).await.unwrap();
}

#[tokio::test]
async fn a_stopping_gateway_closes_the_streams_that_it_forwards() {
    let pair = Pair::new().await;
    let stream = GrpcStream::open(&pair, Path::ThroughPeer, KEY).await;
    pair.gateway.proxy.begin_to_stop();
    assert_eq!(
        read_all(stream.client_gets).await.unwrap().1["grpc-status"],
        "14"
    );
    stream.server_sends.cancelled().await;

    let mut cluster = Cluster::new();
    let application = cluster.use_raw_application().await;
    let pair = cluster.pair().await;
    let (mut client, mut server) = open_websocket(pair.gateway.address, KEY, &application).await;
    pair.gateway.proxy.begin_to_stop();
    assert_eq!(client.read_to_end().await, SERVICE_RESTART);
    assert_eq!(server.read_to_end().await, GOING_AWAY);
    with_timeout(pair.gateway.proxy.quiet()).await;
}
