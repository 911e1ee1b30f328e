//! A relay in front of the API server, which records one client's calls.

use std::{
    path::PathBuf,
    sync::{Arc, Mutex},
};

use axum::{
    Router,
    body::{Body, to_bytes},
    extract::{Request, State},
    http::{Method, StatusCode},
    response::{IntoResponse, Response},
};
use kube::Client;
use serde_json::json;
use tempfile::NamedTempFile;
use tokio::{net::TcpListener, task::JoinHandle};

use crate::World;

/// One request.
#[derive(Clone, Debug)]
pub struct Call {
    /// Its method.
    pub method: Method,
    /// Its path and query.
    pub uri: String,
}

impl Call {
    /// Whether it asks for a change.
    pub fn is_write(&self) -> bool {
        self.method != Method::GET
    }

    /// Whether it starts a watch.
    pub fn is_watch(&self) -> bool {
        self.uri.contains("watch=true")
    }
}

struct Shared {
    upstream: Client,
    calls: Mutex<Vec<Call>>,
}

/// Serves plain HTTP on loopback, and calls the API server as a service account.
pub struct Relay {
    shared: Arc<Shared>,
    kubeconfig: NamedTempFile,
    server: JoinHandle<()>,
}

impl Relay {
    /// A relay with the rights of one of the world's service accounts.
    pub async fn start(world: &World, account: &str) -> Self {
        let mut config = world.config.clone();
        config.auth_info.impersonate = Some(format!("system:serviceaccount:{}:{account}", world.namespace));
        let shared =
            Arc::new(Shared { upstream: shardring_kube::connect(config).unwrap(), calls: Mutex::default() });
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let kubeconfig = NamedTempFile::new().unwrap();
        let content = json!({
            "clusters": [{"name": "relay", "cluster": {"server": format!("http://{}", listener.local_addr().unwrap())}}],
            "contexts": [{"name": "relay", "context": {"cluster": "relay", "namespace": world.namespace}}],
            "current-context": "relay",
        });
        std::fs::write(&kubeconfig, content.to_string()).unwrap();
        let listener = axum::serve::ListenerExt::tap_io(listener, |tcp| drop(tcp.set_nodelay(true)));
        let routes = Router::new().fallback(forward).with_state(shared.clone());
        let server = tokio::spawn(async { axum::serve(listener, routes).await.unwrap() });
        Self { shared, kubeconfig, server }
    }

    /// A kubeconfig that leads here.
    pub fn kubeconfig(&self) -> PathBuf {
        self.kubeconfig.path().to_owned()
    }

    /// The calls so far, in the order they came.
    pub fn calls(&self) -> Vec<Call> {
        self.shared.calls.lock().unwrap().clone()
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.server.abort();
    }
}

async fn forward(State(shared): State<Arc<Shared>>, request: Request) -> Response {
    let (mut head, body) = request.into_parts();
    let Ok(body) = to_bytes(body, usize::MAX).await else { return StatusCode::BAD_REQUEST.into_response() };
    shared.calls.lock().unwrap().push(Call { method: head.method.clone(), uri: head.uri.to_string() });
    head.headers.remove("host");
    match shared.upstream.send(Request::from_parts(head, body.into())).await {
        Ok(response) => response.map(Body::new),
        Err(_) => StatusCode::BAD_GATEWAY.into_response(),
    }
}
