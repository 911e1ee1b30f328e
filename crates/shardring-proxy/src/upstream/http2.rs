//! The HTTP/2 connections to one upstream. Each carries many requests, and another is opened when
//! all are full, so that long streams never keep a request waiting.

use std::error::Error;

use h2::Reason;
use hyper::{
    body::Incoming,
    client::conn::http2::{Builder, SendRequest},
};
use hyper_util::rt::TokioExecutor;
use tokio::{sync::Mutex, time::Instant};

use super::connector::Connector;
use crate::{
    limits::{
        BUFFER_BYTES, CONNECTION_WINDOW_BYTES, HEADER_BYTES, Limit, PEER_IDLE,
        STREAMS_PER_CONNECTION, Share,
    },
    problem::Problem,
    request::{Failure, Request, RequestBody},
};

pub struct Pool {
    /// The lock is kept while a connection is opened, so that a burst of requests opens only one.
    connections: Mutex<Vec<Connection>>,
}

struct Connection {
    sender: SendRequest<RequestBody>,
    streams: Limit,
    last_used_at: Instant,
}

impl Pool {
    pub fn new() -> Self {
        Self {
            connections: Mutex::default(),
        }
    }

    /// Sends a request. The returned share stands for its stream.
    pub async fn send(
        &self,
        connector: &Connector,
        request: Request,
    ) -> Result<(http::Response<Incoming>, Share), Failure> {
        let Some((mut sender, stream)) = self.find_room(connector).await else {
            return Err(Failure::NotSeen(request));
        };
        let spare = request.clone();
        match sender.try_send_request(*request).await {
            Ok(response) => Ok((response, stream)),
            Err(error) if error.message().is_some() || was_not_processed(error.error()) => {
                // The connection may stay open for its other streams, but takes no new ones.
                self.forget_connection_of(&stream).await;
                Err(Failure::NotSeen(spare))
            }
            Err(error) => Err(Failure::Final(Problem::outcome_unknown(error.error()))),
        }
    }

    async fn find_room(&self, connector: &Connector) -> Option<(SendRequest<RequestBody>, Share)> {
        let mut connections = self.connections.lock().await;
        connections.retain(|connection| !connection.sender.is_closed());
        if let Some(room) = connections.iter_mut().find_map(Connection::take_room) {
            return Some(room);
        }
        let mut connection = open(connector).await?;
        let room = connection.take_room();
        connections.push(connection);
        room
    }

    async fn forget_connection_of(&self, stream: &Share) {
        let mut connections = self.connections.lock().await;
        connections.retain(|connection| !stream.is_of(&connection.streams));
    }

    /// A server says so before it closes an HTTP/2 connection. So even the application's can be kept
    /// for long.
    pub fn close_idle_connections(&self) {
        if let Ok(mut connections) = self.connections.try_lock() {
            connections.retain(|connection| {
                connection.streams.in_use() > 0 || connection.last_used_at.elapsed() < PEER_IDLE
            });
        }
    }
}

impl Connection {
    fn take_room(&mut self) -> Option<(SendRequest<RequestBody>, Share)> {
        let stream = self.streams.try_take()?;
        self.last_used_at = Instant::now();
        Some((self.sender.clone(), stream))
    }
}

async fn open(connector: &Connector) -> Option<Connection> {
    let stream = connector.connect().await?;
    let (sender, connection) = Builder::new(TokioExecutor::new())
        .initial_stream_window_size(BUFFER_BYTES as u32)
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES as u32)
        .max_send_buf_size(BUFFER_BYTES)
        .max_header_list_size(HEADER_BYTES as u32)
        .handshake(stream)
        .await
        .ok()?;
    tokio::spawn(connection);
    Some(Connection {
        sender,
        streams: Limit::new(STREAMS_PER_CONNECTION),
        last_used_at: Instant::now(),
    })
}

/// Whether the server has promised that it did nothing with a request, in one of the two ways of
/// RFC 9113, section 8.7: it refused the stream, or said that it was going away before that stream.
fn was_not_processed(error: &hyper::Error) -> bool {
    let cause = error.source();
    let Some(error) = cause.and_then(|cause| cause.downcast_ref::<h2::Error>()) else {
        return false;
    };
    let was_refused = error.is_reset() && error.reason() == Some(Reason::REFUSED_STREAM);
    let came_too_late = error.is_go_away() && error.reason() == Some(Reason::NO_ERROR);
    error.is_remote() && (was_refused || came_too_late)
}
