//! A key moves only when the application has ended its requests.

use shardring_worker::Mode;

use crate::support::*;

/// A client that a test can make hang up, by closing its connection or resetting its stream.
enum Caller {
    Http1(Raw),
    Http2(Pending),
}

impl Caller {
    async fn get(entry: &Pod, protocol: Protocol) -> Self {
        if protocol == Http2 {
            return Self::Http2(entry.send(Http2, get("/hold", KEY)).await);
        }
        let mut client = Raw::connect(entry.address).await;
        client
            .write_head(&["GET /hold HTTP/1.1", "X-Key: key"])
            .await;
        Self::Http1(client)
    }

    async fn hang_up_after_headers(self) {
        match self {
            Self::Http1(mut client) => drop(client.expect_status(200).await),
            Self::Http2(pending) => drop(pending.body().await),
        }
    }
}

/// Waits until the owner has noticed that its only client has hung up.
async fn wait_for_hang_up(pair: &Pair, protocol: Protocol, path: Path) {
    let entry = pair.entry(path);
    entry.metric_reaches("connections", 0).await;
    if protocol == Http1 {
        pair.a.metric_reaches("connections", 0).await;
    } else {
        // This follows the reset, on the peer's one connection.
        entry.ask(Http2, get("/", KEY)).await.assert_from("a");
    }
}

#[tokio::test]
async fn a_shard_moves_after_its_requests_and_new_ones_wait_for_the_next_owner() {
    for (protocol, path) in EVERY_WAY {
        let pair = Pair::new().await;
        let entry = pair.entry(path);
        let first = entry.send(protocol, get("/hold", KEY)).await;
        let call = pair.a.app.next_call().await;
        let b = pair.cluster.begin_to_replace("a").await;
        pair.cluster.assert_only_key_stays(&b).await;

        let second = entry.send(protocol, get("/", KEY)).await;
        entry.metric_reaches("waiting_requests", 1).await;
        call.responder.text("a");
        first.answer().await.assert_from("a");
        second.answer().await.assert_from("b");

        let epoch = |headers: &http::HeaderMap| -> u64 {
            headers["shardring-epoch"]
                .to_str()
                .unwrap()
                .parse()
                .unwrap()
        };
        assert!(epoch(&b.app.only_seen().head.headers) > epoch(call.request.headers()));
        assert_eq!(entry.metric("waited_requests_total"), 1);
    }
}

#[tokio::test]
async fn a_response_with_a_length_keeps_its_key_to_its_last_byte() {
    for (protocol, path) in EVERY_WAY {
        let pair = Pair::new().await;
        let pending = pair.entry(path).send(protocol, get("/hold", KEY)).await;
        let feed = pair
            .a
            .app
            .next_call()
            .await
            .responder
            .stream(&[("content-length", "2")]);
        feed.send("1").await;
        let events = pair.a.send(protocol, get("/hold/poll", KEY)).await;
        let _poll = pair.a.app.next_call().await;

        let b = pair.cluster.begin_to_replace("a").await;
        events.answer().await.assert_is(503, "closed");
        pair.cluster.assert_only_key_stays(&b).await;
        feed.send("2").await;
        drop(feed);
        pending.answer().await.assert_is(200, "12");
        pair.cluster.settled().await;
    }
}

#[tokio::test]
async fn a_client_that_hangs_up_before_the_response_does_not_let_the_key_go() {
    for (protocol, path) in EVERY_WAY {
        let pair = Pair::new().await;
        let caller = Caller::get(pair.entry(path), protocol).await;
        let call = pair.a.app.next_call().await;
        drop(caller);
        wait_for_hang_up(&pair, protocol, path).await;

        let b = pair.cluster.begin_to_replace("a").await;
        pair.cluster.assert_only_key_stays(&b).await;
        assert_eq!(pair.a.metric("open_requests"), 1);
        call.responder.text("late");
        pair.cluster.settled().await;
    }
}

#[tokio::test]
async fn a_client_that_hangs_up_during_the_response_does_not_let_the_key_go() {
    for (protocol, path) in EVERY_WAY {
        let pair = Pair::new().await;
        let caller = Caller::get(pair.entry(path), protocol).await;
        let feed = pair
            .a
            .app
            .next_call()
            .await
            .responder
            .stream(&[("content-length", "2")]);
        feed.send("1").await;
        caller.hang_up_after_headers().await;
        wait_for_hang_up(&pair, protocol, path).await;

        let b = pair.cluster.begin_to_replace("a").await;
        pair.cluster.assert_only_key_stays(&b).await;
        feed.send("2").await;
        drop(feed);
        pair.cluster.settled().await;
    }
}

#[tokio::test]
async fn a_client_that_hangs_up_during_its_upload_does_not_let_the_key_go() {
    for (protocol, path) in EVERY_WAY {
        let mut cluster = Cluster::new();
        cluster.config.application_protocol = Some(Http1);
        let pair = cluster.pair().await;
        let (feed, body) = fed();
        let request = post("/hold", KEY).body(body).unwrap();
        let _pending = pair.entry(path).send(protocol, request).await;
        feed.send("half").await;
        let Call { request, responder } = pair.a.app.next_call().await;
        let mut body = request.into_body();
        expect_data(&mut body, "half").await;
        feed.break_off().await;
        assert!(read_all(body).await.is_err());

        let b = pair.cluster.begin_to_replace("a").await;
        pair.cluster.assert_only_key_stays(&b).await;
        responder.text("undone");
        pair.cluster.settled().await;
    }
}

/// HTTP/2 can show that an upload has failed only by a reset, after which no response comes.
#[tokio::test]
async fn an_upload_that_is_reset_keeps_its_key_for_the_cancel_grace() {
    for path in PATHS {
        let mut cluster = Cluster::new();
        cluster.config.cancel_grace = NEVER;
        let pair = cluster.pair().await;
        let (feed, body) = fed();
        let _pending = pair
            .entry(path)
            .send(Http2, post("/hold", KEY).body(body).unwrap())
            .await;
        let mut call = pair.a.app.next_call().await;
        feed.break_off().await;
        call.responder.cancelled().await;
        let b = pair.cluster.begin_to_replace("a").await;
        pair.cluster.assert_only_key_stays(&b).await;
    }
}

#[tokio::test]
async fn no_more_of_a_body_reaches_the_application_once_its_response_has_ended() {
    for protocol in PROTOCOLS {
        let pair = Pair::new().await;
        let (_feed, body) = fed();
        let pending = pair
            .a
            .send(protocol, post("/hold", KEY).body(body).unwrap())
            .await;
        let Call { request, responder } = pair.a.app.next_call().await;
        responder.text("a");
        pending.answer().await.assert_from("a");
        assert!(read_all(request.into_body()).await.is_err());
    }
}

#[tokio::test]
async fn a_pod_that_leaves_waits_for_its_requests() {
    let pair = Pair::new().await;
    let pending = pair.a.send(Http1, get("/hold", KEY)).await;
    let call = pair.a.app.next_call().await;
    pair.a.worker.pause();
    wait_until(|| !pair.a.worker.owns(KEY)).await;
    assert!(pair.a.gate.has_requests_outside(&pair.a.worker.view()));
    assert!(!pair.a.worker.view().deadline().is_zero());

    call.responder.text("a");
    pending.answer().await.assert_from("a");
    pair.cluster
        .pod("b")
        .await
        .ask(Http1, get("/", KEY))
        .await
        .assert_from("b");
    assert!(!pair.a.gate.has_requests_outside(&pair.a.worker.view()));
}

#[tokio::test]
async fn after_a_lost_lease_streams_close_at_once_and_a_hung_handler_does_not_keep_the_pod_out() {
    let mut cluster = Cluster::with(|settings| settings.handoff.lease_seconds = 2);
    cluster.config.stream_grace = NEVER;
    let a = cluster.pod("a").await;
    let _hung = a.send(Http1, get("/hold", KEY)).await;
    let _hung_call = a.app.next_call().await;
    let poll = a.send(Http1, get("/hold/poll", KEY)).await;
    let _poll_call = a.app.next_call().await;

    cluster.ring.set_cut_off("a", true);
    poll.answer().await.assert_is(503, "closed");
    let next = a.send(Http1, get("/", KEY)).await;
    a.metric_reaches("waiting_requests", 1).await;
    cluster.ring.set_cut_off("a", false);
    next.answer().await.assert_from("a");
}

#[tokio::test]
async fn under_immediate_handoff_a_key_moves_at_once_and_its_request_still_ends() {
    let pair = Cluster::with(|settings| settings.handoff.mode = Mode::Immediate)
        .pair()
        .await;
    let slow = pair.gateway.send(Http1, get("/hold", KEY)).await;
    let call = pair.a.app.next_call().await;
    let poll = pair.gateway.send(Http1, get("/hold/poll", KEY)).await;
    let _poll_call = pair.a.app.next_call().await;

    pair.cluster.replace("a").await;
    poll.answer().await.assert_is(503, "closed");
    pair.a.ask(Http1, get("/", KEY)).await.assert_from("b");
    call.responder.text("a");
    slow.answer().await.assert_from("a");
}

#[tokio::test]
async fn requests_can_wait_until_the_application_has_acquired_their_range() {
    let mut cluster = Cluster::new();
    cluster.waits_for_acquire = true;
    let pair = cluster.pair().await;
    let gate = &pair.a.gate;
    let owns = pair.a.worker.view().ranges().unwrap().owns.clone();
    for (protocol, path) in EVERY_WAY {
        gate.forget_acquired();
        let under_other_epoch = owns.iter().map(|(&range, epoch)| (range, epoch + 1));
        gate.record_acquired(&under_other_epoch.collect());
        assert_eq!(gate.not_acquired(&owns), owns);

        let pending = pair.entry(path).send(protocol, get("/", KEY)).await;
        pair.entry(path).metric_reaches("waiting_requests", 1).await;
        assert!(pair.a.app.take_seen().is_empty());
        gate.record_acquired(&owns);
        assert!(gate.not_acquired(&owns).is_empty());
        pending.answer().await.assert_from("a");
        pair.a.app.only_seen();
    }
}
