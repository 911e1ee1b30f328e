//! Whether the application answers, which decides whether its pod keeps the Lease.

use std::time::Duration;

use shardring_proxy::Health;

use crate::support::*;

const SHORT_PATIENCE: Duration = Duration::from_millis(50);

#[tokio::test]
async fn an_application_is_down_then_silent_then_answering() {
    let mut cluster = Cluster::new();
    let socket = reserve();
    cluster.config.application = Some(socket.local_addr().unwrap().to_string());
    let a = cluster.pod("a").await;
    let check = |patience| with_timeout(a.proxy.next_health(Health::Down, patience));
    assert_eq!(check(NEVER).await, Health::Down);

    let listener = socket.listen(16).unwrap();
    assert_eq!(check(SHORT_PATIENCE).await, Health::Silent);

    let app = Server::start("a", listener);
    assert_eq!(check(NEVER).await, Health::Answering);
    let probe = app.take_seen().pop().unwrap().head;
    assert_eq!((probe.method.as_str(), probe.uri.path()), ("OPTIONS", "*"));
}

#[tokio::test]
async fn an_application_that_answers_requests_is_not_probed() {
    let pair = Pair::new().await;
    pair.a.ask(Http1, get("/", KEY)).await.assert_from("a");
    let health = with_timeout(pair.a.proxy.next_health(Health::Down, NEVER)).await;
    assert_eq!(health, Health::Answering);
    assert_eq!(pair.a.app.only_seen().head.method, "GET");
}

#[tokio::test]
async fn a_server_that_only_speaks_http2_counts_as_answering() {
    let mut cluster = Cluster::new();
    let listener = cluster.use_raw_application().await;
    let a = cluster.pod("a").await;
    let server = async {
        h2::server::handshake(Raw::accept(&listener).await.0)
            .await
            .is_err()
    };
    let check = with_timeout(a.proxy.next_health(Health::Down, NEVER));
    assert_eq!(tokio::join!(server, check), (true, Health::Answering));
}
