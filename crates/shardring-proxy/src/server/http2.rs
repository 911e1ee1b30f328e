//! Serves an HTTP/2 connection.

use std::{
    convert::Infallible,
    pin::pin,
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use futures::FutureExt;
use hyper::{server::conn::http2::Builder, service::service_fn};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::{
    net::TcpStream,
    time::{Instant, sleep},
};

use super::idle::{idle_for_too_long, is_busy};
use crate::{
    context::Client,
    limits::{BUFFER_BYTES, CONNECTION_WINDOW_BYTES, HEADER_BYTES, STREAMS_PER_CONNECTION},
    route::answer,
};

/// How long a client that has been told to go has to read the end of its last response.
const GOING_AWAY_TIMEOUT: Duration = Duration::from_secs(5);
const CHECK_INTERVAL: Duration = Duration::from_millis(50);

pub async fn serve(client: Arc<Client>, stream: TcpStream) {
    let service_client = client.clone();
    let service = service_fn(move |request| {
        service_client.begin_request();
        answer(service_client.clone(), Box::new(request)).map(Ok::<_, Infallible>)
    });
    let connection = Builder::new(TokioExecutor::new())
        .max_concurrent_streams(STREAMS_PER_CONNECTION as u32)
        .initial_stream_window_size(BUFFER_BYTES as u32)
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES as u32)
        .max_send_buf_size(BUFFER_BYTES)
        .max_header_list_size(HEADER_BYTES as u32)
        // A peer's connection carries many clients' requests, so it must not be closed because some
        // were cancelled or refused. The limit on requests bounds the work that resets can cause.
        .max_pending_accept_reset_streams(10 * STREAMS_PER_CONNECTION)
        .max_local_error_reset_streams(None)
        .serve_connection(TokioIo::new(stream), service);
    let mut connection = pin!(connection);
    tokio::select! {
        biased;
        _ = &mut connection => return,
        () = idle_for_too_long(&client) => {}
        () = time_to_reconnect(&client) => {}
    }

    // The client is told to open no more streams, and those that it has go on.
    connection.as_mut().graceful_shutdown();
    let _share = client.context.unsent.take();
    tokio::select! {
        _ = connection => {}
        () = no_request_for(GOING_AWAY_TIMEOUT, &client) => {}
    }
}

/// Returns once a connection has had no open request for this long.
async fn no_request_for(duration: Duration, client: &Arc<Client>) {
    let mut was_busy_at = Instant::now();
    while was_busy_at.elapsed() < duration {
        sleep(CHECK_INTERVAL).await;
        if is_busy(client) {
            was_busy_at = Instant::now();
        }
    }
}

/// Returns once the proxy is stopping. A client that has only just connected may make one request
/// first, or it could go on connecting to this pod without ever being served.
async fn time_to_reconnect(client: &Client) {
    client.context.stopping.cancelled().await;
    while client.requests_begun.load(Ordering::Relaxed) == 0 {
        sleep(CHECK_INTERVAL).await;
    }
}
