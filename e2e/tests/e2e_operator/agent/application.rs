//! The requests that an application makes to its agent.

use std::time::{Duration, Instant};

use axum::{
    body::{Body, to_bytes},
    http::Request,
};
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use serde_json::Value;
use shardring_e2e::Agent;

/// The agent's answer to a GET request.
pub struct Answer {
    pub body: Value,
    /// The application may act on the answer until this time.
    pub valid_until: Instant,
}

/// Sends a GET request. The answer's validity counts from when the request was sent, as the
/// protocol demands of an application.
pub async fn ask(agent: &Agent, path: &str) -> Answer {
    let sent = Instant::now();
    let (_, body) = agent.call("GET", path, "").await;
    let valid_for = Duration::from_millis(body["validForMillis"].as_u64().unwrap_or(0));
    Answer {
        body,
        valid_until: sent + valid_for,
    }
}

/// Asks for the pod's part with one more header, and returns the HTTP status and the body.
pub async fn ask_with_header(agent: &Agent, name: &str, value: &str) -> (u16, Value) {
    let request = Request::get(format!("http://{}/v1/assignment", agent.address))
        .header(name, value)
        .body(Body::empty())
        .unwrap();
    let client = Client::builder(TokioExecutor::new()).build_http();
    let response = client.request(request).await.unwrap();
    let status = response.status().as_u16();
    let body = to_bytes(Body::new(response.into_body()), usize::MAX).await;
    (status, serde_json::from_slice(&body.unwrap()).unwrap())
}

/// Asks for the pod's part with this value in the header `Shardring-Acknowledges`, and returns the
/// HTTP status.
pub async fn ask_with_acknowledges_header(agent: &Agent, value: &str) -> u16 {
    let (status, _body) = ask_with_header(agent, "Shardring-Acknowledges", value).await;
    status
}
