//! Requests to a proxy, and the requests that an application makes to its agent.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use axum::{
    body::{Body, to_bytes},
    http::{Request, Response, header::CONNECTION},
};
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use serde_json::Value;
use shardring_e2e::{Agent, passing, until};
use tokio::{task::JoinHandle, time::timeout};

/// Only a failing test waits this long.
const TIMEOUT: Duration = Duration::from_secs(60);

/// An application's answer to a request for a key.
#[derive(Debug)]
pub struct Served {
    pub pod: String,
    pub epoch: u64,
    pub asks_to_reconnect: bool,
}

async fn fetch(request: Request<Body>) -> Response<String> {
    let client = Client::builder(TokioExecutor::new()).build_http();
    let response = timeout(TIMEOUT, client.request(request)).await;
    let (head, body) = response.unwrap().unwrap().into_parts();
    let bytes = to_bytes(Body::new(body), usize::MAX).await.unwrap();
    Response::from_parts(head, String::from_utf8(bytes.into()).unwrap())
}

/// Sends a GET request to a URL with no scheme.
pub async fn get(url: &str) -> Response<String> {
    let request = Request::get(format!("http://{url}")).body(Body::empty());
    fetch(request.unwrap()).await
}

/// Sends a request for a key to a proxy, and asserts that it succeeds.
pub async fn send(proxy: &str, key: &str) -> Served {
    let response = get(&format!("{proxy}/?key={key}")).await;
    assert_eq!(response.status(), 200, "{key}: {}", response.body());
    let (pod, epoch) = response.body().split_once(' ').unwrap();
    let connection = response.headers().get(CONNECTION);
    Served {
        pod: pod.to_owned(),
        epoch: epoch.parse().unwrap(),
        asks_to_reconnect: connection.is_some_and(|value| value == "close"),
    }
}

/// Does what [`send`] does, in a task of its own.
pub fn send_in_background(proxy: &str, key: &str) -> JoinHandle<Served> {
    let proxy = proxy.to_owned();
    let key = key.to_owned();
    tokio::spawn(async move { send(&proxy, &key).await })
}

/// One request after another for each of some keys, all of which must succeed.
pub struct Traffic {
    is_stopped: Arc<AtomicBool>,
    senders: Vec<JoinHandle<usize>>,
}

impl Traffic {
    pub fn start(proxy: &str, keys: &[String]) -> Self {
        let is_stopped = Arc::<AtomicBool>::default();
        let mut senders = Vec::new();
        for key in keys {
            let sender = keep_sending(proxy.to_owned(), key.clone(), is_stopped.clone());
            senders.push(tokio::spawn(sender));
        }
        Self {
            is_stopped,
            senders,
        }
    }

    /// Asserts that no request has failed, and returns how many were sent.
    pub async fn stop(self) -> usize {
        self.is_stopped.store(true, Ordering::Relaxed);
        let mut count = 0;
        for sender in self.senders {
            count += sender.await.expect("no request fails");
        }
        assert!(count > 0);
        count
    }
}

async fn keep_sending(proxy: String, key: String, is_stopped: Arc<AtomicBool>) -> usize {
    let mut count = 0;
    while !is_stopped.load(Ordering::Relaxed) {
        send(&proxy, &key).await;
        count += 1;
    }
    count
}

/// Asks the agent as an application that acknowledges its moves.
pub async fn ask(agent: &Agent, path: &str) -> Value {
    let request = Request::get(format!("http://{}{path}", agent.address))
        .header("Shardring-Acknowledges", "true")
        .body(Body::empty());
    serde_json::from_str(fetch(request.unwrap()).await.body()).unwrap()
}

/// Asks for the pod's part as an application that has asked before, and is answered at once.
pub async fn ask_again(agent: &Agent) -> Value {
    ask(agent, "/v1/assignment?after=1").await
}

/// Keeps asking until the pod's part has a field, and returns that part.
pub async fn ask_until_shown(agent: &Agent, field: &str) -> Value {
    until(&format!("the agent to show {field}"), async || {
        passing(ask_again(agent).await, |part| part.get(field).is_some())
    })
    .await
}

/// Keeps asking until a future has completed, and asserts that each answer has these `owns`, and
/// nothing to stop for.
pub async fn assert_owns_during<T>(
    agent: &Agent,
    owns: &Value,
    wait: impl Future<Output = T>,
) -> T {
    let assert_owns = async || {
        let part = ask_again(agent).await;
        assert_eq!(part["owns"], *owns, "{part}");
        assert!(part["releasing"].is_null(), "{part}");
        assert!(part["stopping"].is_null(), "{part}");
    };
    let keep_asserting = until("the other wait to end", async || {
        assert_owns().await;
        Err::<(), _>("it goes on")
    });
    let result = tokio::select! {
        result = wait => result,
        () = keep_asserting => unreachable!(),
    };
    assert_owns().await;
    result
}
