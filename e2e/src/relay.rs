//! A relay in front of the API server, which records one client's calls and can spoil them.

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
use futures::{StreamExt, stream};
use kube::{Client, Config};
use serde_json::json;
use tempfile::NamedTempFile;
use tokio::{net::TcpListener, sync::watch, task::JoinHandle};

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

/// What can befall a call.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// It is refused with this status, and not passed on.
    Refuse(u16),
    /// It is not passed on until the relay heals.
    Hold,
    /// It is made, and its reply is kept until the relay heals.
    HoldReply,
    /// It is made, and its sender gets an error.
    LoseReply,
}

type Rule = Box<dyn Fn(&Call) -> Option<Fault> + Send + Sync>;

struct Shared {
    upstream: Client,
    calls: Mutex<Vec<Call>>,
    rule: watch::Sender<Option<Rule>>,
    /// How many calls have met a fault.
    struck: watch::Sender<usize>,
    /// Each call that is held has a receiver, until it has been made.
    held: watch::Sender<()>,
    /// A change ends the open watches with this last line or, with none, silences them.
    last_line: watch::Sender<Option<String>>,
}

/// Serves plain HTTP on loopback, and calls the API server as a service account.
pub struct Relay {
    shared: Arc<Shared>,
    kubeconfig: NamedTempFile,
    config: Config,
    server: JoinHandle<()>,
}

impl Relay {
    /// A relay with the rights of one of the world's service accounts.
    pub async fn start(world: &World, account: &str) -> Self {
        let mut config = world.config.clone();
        config.auth_info.impersonate = Some(format!("system:serviceaccount:{}:{account}", world.namespace));
        let shared = Arc::new(Shared {
            upstream: shardring_kube::connect(config).unwrap(),
            calls: Mutex::default(),
            rule: Default::default(),
            struck: Default::default(),
            held: watch::Sender::new(()),
            last_line: Default::default(),
        });
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let mut config = Config::new(url.parse().unwrap());
        config.default_namespace.clone_from(&world.namespace);
        let kubeconfig = NamedTempFile::new().unwrap();
        let content = json!({
            "clusters": [{"name": "relay", "cluster": {"server": url}}],
            "contexts": [{"name": "relay", "context": {"cluster": "relay", "namespace": world.namespace}}],
            "current-context": "relay",
        });
        std::fs::write(&kubeconfig, content.to_string()).unwrap();
        let listener = axum::serve::ListenerExt::tap_io(listener, |tcp| drop(tcp.set_nodelay(true)));
        let routes = Router::new().fallback(forward).with_state(shared.clone());
        let server = tokio::spawn(async { axum::serve(listener, routes).await.unwrap() });
        Self { shared, kubeconfig, config, server }
    }

    /// A kubeconfig that leads here.
    pub fn kubeconfig(&self) -> PathBuf {
        self.kubeconfig.path().to_owned()
    }

    /// A client that leads here.
    pub fn client(&self) -> Client {
        shardring_kube::connect(self.config.clone()).unwrap()
    }

    /// From now on, the rule says what befalls each call.
    pub fn spoil(&self, rule: impl Fn(&Call) -> Option<Fault> + Send + Sync + 'static) {
        self.shared.struck.send_replace(0);
        self.shared.rule.send_replace(Some(Box::new(rule)));
    }

    /// Waits until a call has met the rule's fault.
    pub async fn struck(&self) {
        crate::until("a call to meet the fault", async || {
            crate::passing(*self.shared.struck.borrow(), |&count| count > 0)
        })
        .await;
    }

    /// Ends the faults, and lets held calls go on.
    pub fn heal(&self) {
        self.shared.rule.send_replace(None);
    }

    /// The same, and waits until the API server has answered them.
    pub async fn deliver(&self) {
        self.heal();
        self.shared.held.closed().await;
    }

    /// The open watches stay open, and pass nothing more.
    pub fn silence_watches(&self) {
        self.shared.last_line.send_replace(None);
    }

    /// The open watches end with 410 Gone.
    pub fn expire_watches(&self) {
        self.shared
            .last_line
            .send_replace(Some(format!("{}\n", json!({"type": "ERROR", "object": refusal(410)}))));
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

fn refusal(code: u16) -> serde_json::Value {
    json!({"apiVersion": "v1", "kind": "Status", "status": "Failure", "code": code, "reason": "Relay", "message": "refused by the relay"})
}

async fn forward(State(shared): State<Arc<Shared>>, request: Request) -> Response {
    let (mut head, body) = request.into_parts();
    let Ok(body) = to_bytes(body, usize::MAX).await else { return StatusCode::BAD_REQUEST.into_response() };
    let call = Call { method: head.method.clone(), uri: head.uri.to_string() };
    shared.calls.lock().unwrap().push(call.clone());
    let fault = shared.rule.borrow().as_ref().and_then(|rule| rule(&call));
    let _held = (fault == Some(Fault::Hold)).then(|| shared.held.subscribe());
    let strike = || shared.struck.send_modify(|count| *count += 1);
    let healed = async || drop(shared.rule.subscribe().wait_for(Option::is_none).await);
    let refuse = |code| (StatusCode::from_u16(code).unwrap(), axum::Json(refusal(code))).into_response();
    if matches!(fault, Some(Fault::Refuse(_) | Fault::Hold)) {
        strike();
        if let Some(Fault::Refuse(code)) = fault {
            return refuse(code);
        }
        healed().await;
    }
    head.headers.remove("host");
    let last_line = shared.last_line.subscribe();
    let Ok(response) = shared.upstream.send(Request::from_parts(head, body.into())).await else {
        return refuse(502);
    };
    if matches!(fault, Some(Fault::HoldReply | Fault::LoseReply)) {
        strike();
        if fault == Some(Fault::LoseReply) {
            return refuse(502);
        }
        healed().await;
    }
    response.map(Body::new).map(|body| if call.is_watch() { interruptible(body, last_line) } else { body })
}

fn interruptible(body: Body, last_line: watch::Receiver<Option<String>>) -> Body {
    let next = async |state: Option<(axum::body::BodyDataStream, watch::Receiver<Option<String>>)>| {
        let (mut chunks, mut last_line) = state?;
        tokio::select! {
            biased;
            Ok(()) = last_line.changed() => {}
            chunk = chunks.next() => return Some((chunk?, Some((chunks, last_line)))),
        }
        let line = last_line.borrow().clone();
        match line {
            Some(line) => Some((Ok(line.into()), None)),
            None => std::future::pending().await,
        }
    };
    Body::from_stream(stream::unfold(Some((body.into_data_stream(), last_line)), next))
}
