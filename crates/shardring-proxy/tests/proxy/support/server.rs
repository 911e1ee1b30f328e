//! A server for both versions of HTTP, which stands for an application or a peer.

use std::{
    io,
    net::SocketAddr,
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering},
    },
};

use bytes::Bytes;
use http::{HeaderMap, Request, Response, request::Parts};
use hyper::{
    body::Incoming,
    server::conn::{http1, http2},
    service::service_fn,
};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::{
    net::{TcpListener, TcpStream},
    sync::{mpsc, oneshot},
};

use super::{Body, Feed, KIB, fed, read_all, whole, with_timeout};

/// It hands each request for a path under `/hold` to the test. It records any other request, and
/// answers that with its own name.
pub struct Server {
    pub address: SocketAddr,
    state: Arc<State>,
    calls: tokio::sync::Mutex<mpsc::UnboundedReceiver<Call>>,
}

struct State {
    name: String,
    seen: Mutex<Vec<Seen>>,
    connections: AtomicUsize,
    calls: mpsc::UnboundedSender<Call>,
}

/// A request that has been answered.
pub struct Seen {
    pub head: Parts,
    pub body: Bytes,
    pub trailers: HeaderMap,
}

/// A request whose handler runs until the test answers it.
pub struct Call {
    pub request: Request<Incoming>,
    pub responder: Responder,
}

pub struct Responder(oneshot::Sender<Response<Body>>);

impl Server {
    pub fn start(name: &str, listener: TcpListener) -> Self {
        let (sender, receiver) = mpsc::unbounded_channel();
        let state = Arc::new(State {
            name: name.into(),
            seen: Mutex::default(),
            connections: AtomicUsize::new(0),
            calls: sender,
        });
        let address = listener.local_addr().unwrap();
        tokio::spawn(accept(listener, state.clone()));
        Self {
            address,
            state,
            calls: receiver.into(),
        }
    }

    pub async fn next_call(&self) -> Call {
        let mut calls = self.calls.lock().await;
        with_timeout(calls.recv()).await.unwrap()
    }

    pub fn take_seen(&self) -> Vec<Seen> {
        std::mem::take(&mut self.state.seen.lock().unwrap())
    }

    /// Returns the one request that has been answered since the last look.
    #[track_caller]
    pub fn only_seen(&self) -> Seen {
        let mut seen = self.take_seen();
        assert_eq!(seen.len(), 1);
        seen.remove(0)
    }

    /// How many connections have been accepted.
    pub fn connections(&self) -> usize {
        self.state.connections.load(Ordering::Relaxed)
    }
}

impl Responder {
    pub fn send(self, response: Response<Body>) {
        let _ = self.0.send(response);
    }

    pub fn text(self, text: &'static str) {
        self.send(Response::new(whole(text)));
    }

    /// Sends these headers, and leaves the body to the test.
    pub fn stream(self, headers: &[(&str, &str)]) -> Feed {
        let mut response = Response::builder();
        for (name, value) in headers {
            response = response.header(*name, *value);
        }
        let (feed, body) = fed();
        self.send(response.body(body).unwrap());
        feed
    }

    /// Answers as a peer does that does not own the key.
    pub fn refuse(self) {
        let response = Response::builder()
            .status(421)
            .header("shardring-refused", "true");
        self.send(response.body(whole("not mine")).unwrap());
    }

    /// Waits until the proxy has cancelled the request.
    pub async fn cancelled(&mut self) {
        with_timeout(self.0.closed()).await;
    }
}

async fn accept(listener: TcpListener, state: Arc<State>) {
    while let Ok((stream, _)) = listener.accept().await {
        state.connections.fetch_add(1, Ordering::Relaxed);
        tokio::spawn(serve(stream, state.clone()));
    }
}

async fn serve(stream: TcpStream, state: Arc<State>) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut start = [0; 3];
    stream.peek(&mut start).await?;
    let stream = TokioIo::new(stream);
    let service = service_fn(move |request| handle(request, state.clone()));
    let result = if start == *b"PRI" {
        let mut builder = http2::Builder::new(TokioExecutor::new());
        builder.initial_stream_window_size(64 * KIB as u32);
        builder.initial_connection_window_size(64 << 20);
        builder.serve_connection(stream, service).await
    } else {
        http1::Builder::new()
            .serve_connection(stream, service)
            .await
    };
    result.map_err(io::Error::other)
}

async fn handle(request: Request<Incoming>, state: Arc<State>) -> io::Result<Response<Body>> {
    if request.uri().path().starts_with("/hold") {
        let (sender, response) = oneshot::channel();
        let responder = Responder(sender);
        let _ = state.calls.send(Call { request, responder });
        return response.await.map_err(io::Error::other);
    }
    let (head, body) = request.into_parts();
    let (body, trailers) = read_all(body).await.map_err(io::Error::other)?;
    state.seen.lock().unwrap().push(Seen {
        head,
        body,
        trailers,
    });
    Ok(Response::new(whole(state.name.clone())))
}
