//! Accepts connections, and serves each in the version of HTTP that its client speaks.

use std::{
    convert::Infallible,
    io,
    net::SocketAddr,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use http::HeaderValue;
use hyper::{
    body::Incoming,
    server::conn::{http1, http2},
    service::Service,
};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::{
    io::AsyncWriteExt,
    net::{TcpListener, TcpStream},
    time::{sleep, timeout},
};

use crate::{
    config::Protocol,
    context::{Client, Context},
    limits::{
        BUFFER_BYTES, CLIENT_IDLE, CONNECTION_WINDOW_BYTES, HEADER_BYTES, STREAMS_PER_CONNECTION,
    },
    problem::Problem,
    response::Response,
    route::answer,
    socket,
};

/// The pause after a connection could not be accepted, as when the process has no more files.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(50);
const IDLE_CHECKS: u32 = 5;
/// How long an HTTP/2 client that is idle has to close its connection, once it has been told to.
const GOING_AWAY_TIMEOUT: Duration = Duration::from_secs(5);

/// How long a client may go on sending a request that has been answered, before it is cut off.
const LINGER_TIMEOUT: Duration = Duration::from_secs(5);

const TOO_MANY_CONNECTIONS: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\n\
    Retry-After: 1\r\nConnection: close\r\nContent-Type: text/plain\r\n\r\n\
    shardring: the proxy has reached --max-connections, so try again\n";
/// An empty SETTINGS frame, and a GOAWAY frame that says that no stream has been seen.
const TOO_MANY_CONNECTIONS_HTTP2: &[u8] = &[
    0, 0, 0, 4, 0, 0, 0, 0, 0, // SETTINGS
    0, 0, 8, 7, 0, 0, 0, 0, 0, // GOAWAY
    0, 0, 0, 0, 0, 0, 0, 0, // The last stream is 0, and there is no error.
];
const REFUSAL_TIMEOUT: Duration = Duration::from_millis(100);

/// Accepts connections for ever.
pub async fn accept(context: Arc<Context>, listener: TcpListener) -> Infallible {
    let mut was_failing = false;
    loop {
        let accepted = listener.accept().await;
        let is_failing = accepted.is_err();
        match accepted {
            Ok((stream, address)) => start_connection(&context, stream, address),
            Err(error) => {
                if !was_failing {
                    tracing::warn!(%error, "cannot accept a connection");
                }
                sleep(PAUSE_AFTER_ERROR).await;
            }
        }
        was_failing = is_failing;
    }
}

fn start_connection(context: &Arc<Context>, stream: TcpStream, address: SocketAddr) {
    let Some(share) = context.connections.try_take() else {
        let problem = Problem::OverLimit("--max-connections");
        context.metrics.record_problem(&problem);
        tokio::spawn(refuse(stream));
        return;
    };
    socket::set_up(&stream);
    let ip = address.ip().to_canonical().to_string();
    let client = Arc::new(Client {
        context: context.clone(),
        address: HeaderValue::try_from(ip).expect("an address is plain text"),
        requests_begun: AtomicU64::new(0),
    });
    tokio::spawn(async move {
        serve(client, stream).await;
        drop(share);
    });
}

async fn refuse(mut stream: TcpStream) {
    let answer = match timeout(REFUSAL_TIMEOUT, detect_protocol(&stream)).await {
        Ok(Ok(Protocol::Http2)) => TOO_MANY_CONNECTIONS_HTTP2,
        _ => TOO_MANY_CONNECTIONS,
    };
    if stream.write_all(answer).await.is_ok() {
        socket::close_gently(stream, REFUSAL_TIMEOUT).await;
    }
}

async fn serve(client: Arc<Client>, stream: TcpStream) {
    let Ok(Ok(protocol)) = Box::pin(timeout(CLIENT_IDLE, detect_protocol(&stream))).await else {
        return;
    };
    // Each is boxed, so that a connection takes only the memory that its own version needs.
    match protocol {
        Protocol::Http1 => Box::pin(serve_http1(client, stream)).await,
        Protocol::Http2 => Box::pin(serve_http2(client, stream)).await,
    }
}

/// Looks at a connection's first bytes, without taking them.
async fn detect_protocol(stream: &TcpStream) -> io::Result<Protocol> {
    const HTTP2_START: &[u8; 4] = b"PRI ";
    const PAUSE_FOR_MORE_BYTES: Duration = Duration::from_millis(50);
    loop {
        let mut start = [0; HTTP2_START.len()];
        let count = stream.peek(&mut start).await?;
        if start == *HTTP2_START {
            return Ok(Protocol::Http2);
        }
        if count == 0 || !HTTP2_START.starts_with(&start[..count]) {
            return Ok(Protocol::Http1);
        }
        sleep(PAUSE_FOR_MORE_BYTES).await;
    }
}

async fn serve_http1(client: Arc<Client>, stream: TcpStream) {
    let mut connection = http1::Builder::new()
        .max_buf_size(BUFFER_BYTES)
        .max_header_size(HEADER_BYTES)
        .header_read_timeout(None)
        .serve_connection(TokioIo::new(stream), Router(client.clone()))
        .with_upgrades();
    tokio::select! {
        biased;
        _ = &mut connection => {}
        () = idle_for_too_long(&client) => return,
    }
    // The client may still be sending a body, and read its response only afterwards.
    if let Some(stream) = connection.into_parts().map(|parts| parts.io.into_inner()) {
        Box::pin(socket::close_gently(stream, LINGER_TIMEOUT)).await;
    }
}

async fn serve_http2(client: Arc<Client>, stream: TcpStream) {
    let connection = http2::Builder::new(TokioExecutor::new())
        .max_concurrent_streams(STREAMS_PER_CONNECTION as u32)
        .initial_stream_window_size(BUFFER_BYTES as u32)
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES as u32)
        .max_send_buf_size(BUFFER_BYTES)
        .max_header_list_size(HEADER_BYTES as u32)
        // A peer's connection carries many clients' requests, so it must not be closed because some
        // were cancelled or refused. The limit on requests bounds the work that resets can cause.
        .max_pending_accept_reset_streams(10 * STREAMS_PER_CONNECTION)
        .max_local_error_reset_streams(None)
        .serve_connection(TokioIo::new(stream), Router(client.clone()));
    let mut connection = pin!(connection);
    tokio::select! {
        biased;
        _ = &mut connection => return,
        () = idle_for_too_long(&client) => {}
        () = time_to_reconnect(&client) => {}
    }

    // The client is told to open no more streams, and those that it has go on.
    connection.as_mut().graceful_shutdown();
    while timeout(GOING_AWAY_TIMEOUT, &mut connection).await.is_err() {
        if !is_busy(&client) {
            return;
        }
    }
}

/// Returns once the proxy is stopping. A client that has only just connected may make one request
/// first, or it could go on connecting to this pod without ever being served.
async fn time_to_reconnect(client: &Client) {
    const CHECK_INTERVAL: Duration = Duration::from_millis(50);
    client.context.stopping.cancelled().await;
    while client.requests_begun.load(Ordering::Relaxed) == 0 {
        sleep(CHECK_INTERVAL).await;
    }
}

/// Returns once a connection has had no request for too long, which includes one whose headers
/// never end. Looking now and then costs less than a timer for each request.
async fn idle_for_too_long(client: &Arc<Client>) {
    let mut idle_checks = 0;
    while idle_checks < IDLE_CHECKS {
        let requests_before = client.requests_begun.load(Ordering::Relaxed);
        let was_busy = is_busy(client);
        sleep(CLIENT_IDLE / IDLE_CHECKS).await;
        if was_busy || client.requests_begun.load(Ordering::Relaxed) != requests_before {
            idle_checks = 0;
        } else {
            idle_checks += 1;
        }
    }
}

/// Whether a connection has a request that has not ended. Each has a reference to the client, beyond
/// those of the connection's task and its router.
fn is_busy(client: &Arc<Client>) -> bool {
    const REFERENCES_WHEN_IDLE: usize = 2;
    Arc::strong_count(client) > REFERENCES_WHEN_IDLE
}

/// What hyper calls for each request on a connection.
struct Router(Arc<Client>);

impl Service<http::Request<Incoming>> for Router {
    type Response = Response;
    type Error = Infallible;
    type Future = std::pin::Pin<Box<dyn Future<Output = Result<Response, Infallible>> + Send>>;

    fn call(&self, request: http::Request<Incoming>) -> Self::Future {
        let client = self.0.clone();
        let request = Box::new(request);
        Box::pin(async move { Ok(answer(client, request).await) })
    }
}
