//! Several requests on one HTTP/1 connection, whose socket is taken back from hyper between them.

use std::io::ErrorKind;

use http::Response;
use tokio::{
    io::{AsyncReadExt, BufReader},
    net::TcpSocket,
    task::yield_now,
};

use crate::support::*;

fn request(path: &str) -> String {
    format!("GET {path} HTTP/1.1\r\nHost: app.test\r\nX-Key: {KEY}\r\n\r\n")
}

async fn expect_answer_of_a(client: &mut Raw) {
    client.expect_status(200).await;
    client.expect("a").await;
}

#[tokio::test]
async fn a_request_that_begins_behind_the_previous_one_is_served_wherever_it_is_cut() {
    let cluster = Cluster::new();
    let a = cluster.pod("a").await;
    let mut client = Raw::connect(a.address).await;
    let second = request("/second");

    for cut in 0..=second.len() {
        client.write(request("/first") + &second[..cut]).await;
        expect_answer_of_a(&mut client).await;
        client.write(&second[cut..]).await;
        expect_answer_of_a(&mut client).await;

        let seen = a.app.take_seen();
        let paths: Vec<&str> = seen.iter().map(|seen| seen.head.uri.path()).collect();
        assert_eq!(paths, ["/first", "/second"]);
    }
}

#[tokio::test]
async fn the_end_of_a_response_reaches_a_client_that_is_slower_than_the_application() {
    let cluster = Cluster::new();
    let a = cluster.pod("a").await;
    // With so small a buffer, the proxy is still waiting to write when the response's end arrives.
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_recv_buffer_size(4 * KIB as u32).unwrap();
    let mut client = Raw(BufReader::new(socket.connect(a.address).await.unwrap()));

    for megabytes in [1, 3, 5] {
        let data = noise(megabytes * KIB * KIB);
        client.write(request("/hold")).await;
        let responder = a.app.next_call().await.responder;
        responder.send(Response::new(whole(data.clone())));

        client.expect_status(200).await;
        for piece in data.chunks(KIB) {
            client.expect(piece).await;
            yield_now().await;
        }
    }
}

#[tokio::test]
async fn a_body_that_was_not_read_is_never_taken_for_a_request() {
    let cluster = Cluster::new();
    let a = cluster.pod("a").await;
    let mut client = Raw::connect(a.address).await;

    // The request has no key, so it is answered before its large body has come.
    let head = [
        "POST / HTTP/1.1",
        "Host: app.test",
        "Content-Length: 1000000",
    ];
    client.write_head(&head).await;
    client.expect_status(400).await;
    client.write(request("/inside-the-body")).await;

    let rest = String::from_utf8(client.read_to_end().await).unwrap();
    assert!(!rest.contains("HTTP/1.1"), "{rest}");
    assert!(a.app.take_seen().is_empty());
}

#[tokio::test]
async fn a_response_that_is_broken_off_does_not_look_complete_under_http_1_0() {
    let cluster = Cluster::new();
    let a = cluster.pod("a").await;
    let mut client = Raw::connect(a.address).await;
    client.write(request("/hold").replace("1.1", "1.0")).await;
    let feed = a.app.next_call().await.responder.stream(&[]);
    client.expect_status(200).await;

    a.proxy.begin_to_stop();

    let rest = with_timeout(client.0.read_to_end(&mut Vec::new())).await;
    assert_eq!(rest.unwrap_err().kind(), ErrorKind::ConnectionReset);
    drop(feed);
}
