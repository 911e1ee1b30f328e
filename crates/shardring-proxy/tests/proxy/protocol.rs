//! What HTTP asks of an intermediary, and the conversions between its versions.

use http::{Response, Version};

use crate::support::*;

const KEY_LINE: &str = "X-Key: key";
const OK: &str = "HTTP/1.1 200 OK";

#[tokio::test]
async fn bodies_of_every_size_pass_whole_in_every_pair_of_versions() {
    for application_protocol in PROTOCOLS {
        let mut cluster = Cluster::new();
        cluster.config.application_protocol = Some(application_protocol);
        let pair = cluster.pair().await;
        for (protocol, path) in EVERY_WAY {
            let mut client = pair.entry(path).connect(protocol).await;
            for length in [0, 1, 64 * KIB, 64 * KIB + 1, 600 * KIB] {
                let data = noise(length);
                for is_chunked in [false, true] {
                    let body = || match is_chunked {
                        true => in_pieces(data.clone(), 10_000),
                        false => whole(data.clone()),
                    };
                    let pending = client.send(post("/hold", KEY).body(body()).unwrap()).await;
                    let Call { request, responder } = pair.a.app.next_call().await;
                    assert_eq!(
                        request.version() == Version::HTTP_2,
                        application_protocol == Http2
                    );
                    assert!(read_all(request.into_body()).await.unwrap().0 == data);
                    responder.send(Response::new(body()));
                    assert!(read_all(pending.body().await).await.unwrap().0 == data);
                }
            }
        }
        pair.a.metric_reaches("buffered_bytes", 0).await;
        pair.a.metric_reaches("open_requests", 0).await;
    }
}

#[tokio::test]
async fn the_host_and_cookies_are_written_as_the_applications_version_needs() {
    let mut cluster = Cluster::new();
    cluster.config.application_protocol = Some(Http1);
    let a = cluster.pod("a").await;
    let request = post("/x", KEY)
        .header("cookie", "a=1")
        .header("cookie", "b=2");
    a.ask(Http2, request.body(whole("")).unwrap())
        .await
        .assert_from("a");
    let head = a.app.only_seen().head;
    assert_eq!(head.uri, "/x");
    assert_eq!(head.headers["host"], "app.test");
    assert_eq!(head.headers["cookie"], "a=1; b=2");

    cluster.config.application_protocol = Some(Http2);
    let b = cluster.replace("a").await;
    let request = post("/x", KEY)
        .uri("/x")
        .header("host", "b.test:80")
        .header("te", "trailers");
    b.ask(Http1, request.body(whole("")).unwrap())
        .await
        .assert_from("b");
    let head = b.app.only_seen().head;
    assert_eq!(head.uri, "http://b.test:80/x");
    assert_eq!(head.headers["te"], "trailers");
}

#[tokio::test]
async fn headers_for_one_hop_are_dropped_in_both_directions() {
    const FOR_ONE_HOP: [&str; 6] = [
        "Connection: Secret, Upgrade, HTTP2-Settings",
        "Secret: 1",
        "Keep-Alive: timeout=5",
        "Proxy-Connection: keep-alive",
        "Upgrade: h2c",
        "HTTP2-Settings: AAMAAABk",
    ];
    for path in PATHS {
        let mut cluster = Cluster::new();
        let application = cluster.use_raw_application().await;
        let pair = cluster.pair().await;
        let mut client = Raw::connect(pair.entry(path).address).await;
        let start = [
            "GET / HTTP/1.1",
            "Host: a",
            KEY_LINE,
            "Kept: 1",
            "TE: gzip",
            "Proxy-Authorization: x",
            "Via: 1.1 edge",
            "X-Forwarded-For: 192.0.2.1",
        ];
        client
            .write_head(&[&start[..], &FOR_ONE_HOP].concat())
            .await;
        let mut server = Raw::accept(&application).await;
        let request = server.read_head().await;
        let start = [OK, "Kept: 1", "Content-Length: 0", "Proxy-Authenticate: x"];
        server
            .write_head(&[&start[..], &FOR_ONE_HOP].concat())
            .await;
        let response = client.expect_status(200).await;

        for head in [&request, &response] {
            assert!(head.contains("\nkept: 1"), "{head}");
            for name in [
                "connection",
                "secret",
                "keep-alive",
                "proxy-",
                "upgrade",
                "http2-",
                "te:",
            ] {
                assert!(!head.contains(&format!("\n{name}")), "{name} in {head}");
            }
        }
        let hops = if path == Path::Direct { 1 } else { 2 };
        let via = format!("via: 1.1 edge{}\r", ", 1.1 shardring".repeat(hops));
        let clients = format!("x-forwarded-for: 192.0.2.1{}\r", ", 127.0.0.1".repeat(hops));
        assert!(
            request.contains(&via) && request.contains(&clients),
            "{request}"
        );
    }
}

#[tokio::test]
async fn max_forwards_is_counted_down_and_tunnels_are_refused() {
    let pair = Pair::new().await;
    let request = |method, forwards: u32| {
        let request = post("/", KEY)
            .method(method)
            .header("max-forwards", forwards);
        request.body(whole("")).unwrap()
    };
    pair.gateway
        .ask(Http1, request("OPTIONS", 5))
        .await
        .assert_from("a");
    assert_eq!(pair.a.app.only_seen().head.headers["max-forwards"], "3");
    pair.gateway
        .ask(Http1, request("GET", 0))
        .await
        .assert_from("a");
    assert_eq!(pair.a.app.only_seen().head.headers["max-forwards"], "0");

    assert_eq!(
        pair.gateway.ask(Http1, request("OPTIONS", 1)).await.status,
        200
    );
    pair.a
        .ask(Http1, request("TRACE", 0))
        .await
        .assert_is(501, "method");
    let mut client = Raw::connect(pair.a.address).await;
    client
        .write_head(&["CONNECT app.test:80 HTTP/1.1", KEY_LINE])
        .await;
    client.expect_status(501).await;
    assert!(pair.a.app.take_seen().is_empty());
}

#[tokio::test]
async fn responses_without_a_body_keep_their_length_and_their_connections() {
    for (protocol, path) in EVERY_WAY {
        let mut cluster = Cluster::new();
        let application = cluster.use_raw_application().await;
        cluster.config.application_protocol = Some(Http1);
        let pair = cluster.pair().await;
        let mut client = pair.entry(path).connect(protocol).await;
        for (method, status, length) in [
            ("HEAD", 200, Some("70")),
            ("GET", 204, None),
            ("GET", 304, None),
        ] {
            let request = post("/", KEY).method(method).body(whole("")).unwrap();
            let pending = client.send(request).await;
            let mut server = Raw::accept(&application).await;
            server.read_head().await;
            let status_line = format!("HTTP/1.1 {status} X");
            let length_line = length.map(|length| format!("Content-Length: {length}"));
            let mut lines = vec![&*status_line, "Connection: close"];
            lines.extend(length_line.as_deref());
            server.write_head(&lines).await;

            let answer = pending.answer().await;
            assert_eq!((answer.status, &*answer.text), (status, ""));
            let passed = answer.headers.get("content-length");
            assert_eq!(passed.map(|value| value.to_str().unwrap()), length);
        }
    }
}

#[tokio::test]
async fn clients_and_servers_of_http_1_0_work() {
    for path in PATHS {
        let mut cluster = Cluster::new();
        let application = cluster.use_raw_application().await;
        let pair = cluster.pair().await;
        let mut client = Raw::connect(pair.entry(path).address).await;
        client.write_head(&["GET / HTTP/1.0", KEY_LINE]).await;
        let mut server = Raw::accept(&application).await;
        let request = server.read_head().await;
        assert!(request.starts_with("get / http/1.1"), "{request}");
        assert!(request.contains("\nhost: ") && request.contains("via: 1.0 shardring"));
        server.write("HTTP/1.0 200 OK\r\n\r\nuntil the end").await;
        drop(server);
        client.expect_status(200).await;
        assert_eq!(client.read_to_end().await, b"until the end");
    }
}

#[tokio::test]
async fn a_client_that_expects_100_continue_gets_it() {
    let pair = Pair::new().await;
    for path in PATHS {
        for length in [10, 100 * KIB] {
            let mut client = Raw::connect(pair.entry(path).address).await;
            let length_line = format!("Content-Length: {length}");
            client
                .write_head(&[
                    "PUT / HTTP/1.1",
                    KEY_LINE,
                    &length_line,
                    "Expect: 100-continue",
                ])
                .await;
            client.expect_status(100).await;
            client.write(noise(length)).await;
            client.expect_status(200).await;
            let seen = pair.a.app.only_seen();
            assert!(seen.body == noise(length));
            assert!(!seen.head.headers.contains_key("expect"));
        }
    }
}

#[tokio::test]
async fn an_absolute_target_gives_the_host_and_two_hosts_are_refused() {
    let pair = Pair::new().await;
    let mut client = Raw::connect(pair.gateway.address).await;
    for (rest, target) in [("/x?y", "/x?y"), ("", "/"), ("?y", "/?y")] {
        let line = format!("GET http://one.test{rest} HTTP/1.1");
        client
            .write_head(&[&line, "Host: two.test", KEY_LINE])
            .await;
        client.expect_status(200).await;
        client.expect("a").await;
        let head = pair.a.app.only_seen().head;
        assert_eq!(head.uri.to_string(), target);
        assert_eq!(head.headers["host"], "one.test");
    }
    client
        .write_head(&["GET / HTTP/1.1", "Host: one", "Host: two", KEY_LINE])
        .await;
    client.expect_status(400).await;
}

#[tokio::test]
async fn connections_to_peers_and_applications_are_used_again() {
    const REQUESTS: usize = 30;
    for protocol in PROTOCOLS {
        let pair = Pair::new().await;
        for number in 0..REQUESTS {
            let request = post("/", KEY).body(whole(noise(number * 4 * KIB))).unwrap();
            pair.gateway.ask(protocol, request).await.assert_from("a");
        }
        assert_eq!(pair.a.metric("connections"), 1);
        // On a machine that stalls, a connection to the application can be idle for too long.
        assert!(pair.a.app.connections() < REQUESTS / 6);
    }
}

#[tokio::test]
async fn an_answer_that_comes_before_a_large_body_is_read_reaches_the_client() {
    let pair = Pair::new().await;
    for (protocol, path) in EVERY_WAY {
        let request = post("/hold", KEY)
            .body(whole(vec![0; 8 * KIB * KIB]))
            .unwrap();
        let pending = pair.entry(path).send(protocol, request).await;
        let Call { request, responder } = pair.a.app.next_call().await;
        responder.send(
            Response::builder()
                .status(413)
                .body(whole("too large"))
                .unwrap(),
        );
        drop(request);
        pending.answer().await.assert_is(413, "too large");
        pair.entry(path)
            .ask(protocol, get("/", KEY))
            .await
            .assert_from("a");
    }
}

#[tokio::test]
async fn a_client_that_sends_its_whole_body_before_it_reads_gets_an_early_answer() {
    let pair = Pair::new().await;
    let mut client = Raw::connect(pair.a.address).await;
    client
        .write_head(&["POST / HTTP/1.1", "Content-Length: 16000000"])
        .await;
    client.write(vec![0; 16_000_000]).await;
    client.expect_status(400).await;
}

#[tokio::test]
async fn a_response_that_is_broken_off_does_not_look_complete() {
    let pair = Pair::new().await;
    for (protocol, path) in EVERY_WAY {
        let pending = pair.entry(path).send(protocol, get("/hold", KEY)).await;
        let feed = pair.a.app.next_call().await.responder.stream(&[]);
        feed.send("half").await;
        let mut body = pending.body().await;
        expect_data(&mut body, "half").await;
        feed.break_off().await;
        assert!(read_all(body).await.is_err());
    }
}
