//! Accepts connections, and serves each in the version of HTTP that its client speaks.
//!
//! - `idle`: finds the connections that have had no request for too long.
//! - `client_socket`: the socket of an HTTP/1 connection.
//! - `http1`, `http2`: serve one connection.

mod client_socket;
mod http1;
mod http2;
mod idle;

use std::{convert::Infallible, io, net::SocketAddr, sync::Arc, time::Duration};

use tokio::{
    io::AsyncWriteExt,
    net::{TcpListener, TcpStream},
    time::{sleep, timeout},
};

use crate::{
    config::Protocol,
    context::{Client, Context},
    limits::CLIENT_IDLE,
    problem::Problem,
    socket,
};

/// The pause after a connection could not be accepted, as when the process has no more files.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(50);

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
    let client = Arc::new(Client::new(context.clone(), address.ip()));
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
        Protocol::Http1 => Box::pin(http1::serve(client, stream)).await,
        Protocol::Http2 => Box::pin(http2::serve(client, stream)).await,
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
