//! Which pod serves a request, and what its application is told.

use shardring_worker::{Mode, testing::Load};

use crate::support::*;

#[tokio::test]
async fn any_pod_takes_any_request_and_the_owner_serves_it() {
    let cluster = Cluster::new();
    let a = cluster.pod("a").await;
    let b = cluster.pod("b").await;
    let gateway = cluster.gateway().await;
    let lookup = cluster.lookup();
    for protocol in PROTOCOLS {
        for entry in [&a, &b, &gateway] {
            let mut client = entry.connect(protocol).await;
            for key in keys() {
                let route = lookup.route(&key);
                let name = &route.owner().unwrap().name;
                client.ask(get("/x?y", &key)).await.assert_from(name);

                let owner = if name == "a" { &a } else { &b };
                let head = owner.app.only_seen().head;
                assert_eq!(head.uri.path_and_query().unwrap(), "/x?y");
                assert_eq!(
                    head.headers["shardring-shard"],
                    route.shard().unwrap().to_string()
                );
                assert_eq!(
                    head.headers["shardring-epoch"],
                    route.epoch().unwrap().to_string()
                );
                assert!(!head.headers.contains_key("shardring-forwarded"));
            }
        }
    }

    let all = keys().len();
    let on_a = keys().iter().filter(|key| a.worker.owns(key)).count();
    assert!(0 < on_a && on_a < all);
    assert_eq!(a.metric("local_requests_total"), 6 * on_a);
    assert_eq!(a.metric("forwarded_requests_total"), 2 * (all - on_a));
    assert_eq!(gateway.metric("forwarded_requests_total"), 2 * all);
    assert_eq!(gateway.metric("local_requests_total"), 0);
    assert_eq!(gateway.metric("waited_requests_total"), 0);
}

#[tokio::test]
async fn a_key_has_one_owner_however_it_is_written() {
    let mut cluster = Cluster::new();
    for source in ["path:/rooms/{key}", "query:room", "cookie:room"] {
        cluster.config.keys.push(source.parse().unwrap());
    }
    let pair = cluster.pair().await;
    let shard = pair.cluster.lookup().route("a b").shard().unwrap();
    for (protocol, path) in EVERY_WAY {
        for request in [
            post("/rooms/other", "a b"),
            post("/rooms/%61%20b/x", ""),
            post("/?room=a+b", ""),
            post("/", "").header("cookie", "x=y; room=a%20b"),
        ] {
            let request = request.body(whole("")).unwrap();
            pair.entry(path)
                .ask(protocol, request)
                .await
                .assert_from("a");
            let headers = pair.a.app.only_seen().head.headers;
            assert_eq!(headers["shardring-shard"], shard.to_string());
        }
    }
}

#[tokio::test]
async fn a_request_with_no_certain_key_is_refused_with_the_reason() {
    let pair = Pair::new().await;
    for protocol in PROTOCOLS {
        let mut client = pair.a.connect(protocol).await;
        client
            .ask(get("/", ""))
            .await
            .assert_is(400, "no key in the header x-key");
        let two_keys = post("/", "one").header("x-key", "two").body(whole("body"));
        client
            .ask(two_keys.unwrap())
            .await
            .assert_is(400, "two keys that differ");
    }
    let answer = pair.a.ask(Http2, grpc_call("/", "", whole(""))).await;
    assert_eq!(answer.status, 200);
    assert_eq!(answer.headers["grpc-status"], "3");
    assert!(
        answer.headers["grpc-message"]
            .to_str()
            .unwrap()
            .contains("no key")
    );
    assert!(pair.a.app.take_seen().is_empty());
    assert_eq!(pair.a.refused("bad_request"), 5);
}

#[tokio::test]
async fn a_local_path_needs_no_key_and_no_range() {
    let pair = Pair::new().await;
    pair.cluster.replace("a").await;
    for protocol in PROTOCOLS {
        let request = post("/healthz", KEY)
            .header("shardring-epoch", "9")
            .body(whole(""));
        pair.a
            .ask(protocol, request.unwrap())
            .await
            .assert_from("a");
        assert!(
            !pair
                .a
                .app
                .only_seen()
                .head
                .headers
                .contains_key("shardring-epoch")
        );

        pair.a
            .ask(protocol, get("/healthz", ""))
            .await
            .assert_from("a");
        pair.a.app.only_seen();
        pair.a
            .ask(protocol, get("/healthz/../x", ""))
            .await
            .assert_is(400, "no key");
    }
}

#[tokio::test]
async fn what_a_client_sends_under_our_names_is_replaced() {
    let pair = Pair::new().await;
    for (protocol, path) in EVERY_WAY {
        let mut request = post("/", KEY).header("trailer", "shardring-epoch, sum");
        for name in [
            "shardring-epoch",
            "shardring-shard",
            "shardring_epoch",
            "shardring-forwarded",
        ] {
            request = request.header(name, "forged");
        }
        if protocol == Http1 {
            request = request.header("connection", "shardring-epoch, shardring-shard");
        }
        let (feed, body) = fed();
        let pending = pair
            .entry(path)
            .send(protocol, request.body(body).unwrap())
            .await;
        feed.send("body").await;
        feed.end_with(&[("shardring-epoch", "forged"), ("sum", "1")])
            .await;
        pending.answer().await.assert_from("a");

        let seen = pair.a.app.only_seen();
        assert!(seen.head.headers.contains_key("shardring-epoch"));
        assert!(seen.head.headers.contains_key("shardring-shard"));
        assert_eq!(seen.trailers["sum"], "1");
        for (name, value) in seen.head.headers.iter().chain(&seen.trailers) {
            assert_ne!(value, "forged", "{name}");
        }
    }
}

#[tokio::test]
async fn a_forwarded_request_is_served_by_its_owner_or_refused_and_never_forwarded() {
    let pair = Pair::new().await;
    let b = pair.cluster.replace("a").await;
    let marked_for = |pod: &Pod| {
        let marker = format!("to={}", pod.worker.uid());
        post("/", KEY)
            .header("shardring-forwarded", marker)
            .body(whole("x"))
            .unwrap()
    };
    for protocol in PROTOCOLS {
        for (entry, addressee) in [(&pair.a, &pair.a), (&pair.a, &b), (&b, &pair.a)] {
            let answer = entry.ask(protocol, marked_for(addressee)).await;
            answer.assert_is(421, "does not own the key");
            assert!(answer.headers.contains_key("shardring-refused"));
        }
        b.ask(protocol, marked_for(&b)).await.assert_from("b");
        b.app.only_seen();
    }
    assert!(pair.a.app.take_seen().is_empty());
    assert_eq!(pair.a.refused("not_owner"), 4);
}

#[tokio::test]
async fn an_application_cannot_make_its_answer_a_refusal() {
    let pair = Pair::new().await;
    for (protocol, path) in EVERY_WAY {
        let pending = pair.entry(path).send(protocol, get("/hold", KEY)).await;
        pair.a.app.next_call().await.responder.refuse();
        let answer = pending.answer().await;
        answer.assert_is(421, "not mine");
        assert!(!answer.headers.contains_key("shardring-refused"));
    }
}

#[tokio::test]
async fn requests_are_the_load_that_the_ring_balances() {
    let cluster = Cluster::with(|settings| {
        settings.handoff.mode = Mode::Immediate;
        settings.load = Some(Load {
            report_seconds: 1,
            ..Load::default()
        });
    });
    let a = cluster.pod("a").await;
    let _b = cluster.pod("b").await;
    let mut busy_keys = keys();
    busy_keys.retain(|key| cluster.lookup().route(key).owner().unwrap().name == "a");

    let mut client = a.connect(Http1).await;
    with_timeout(async {
        for key in busy_keys.iter().cycle() {
            if client.ask(get("/", key)).await.text == "b" {
                break;
            }
            tokio::time::sleep(std::time::Duration::from_millis(1)).await;
        }
    })
    .await;
}
