//! The HTTP/2 connections to one upstream. Each carries many requests, and another is opened when
//! all are full, so that long streams never keep a request waiting.
//!
//! This uses h2 directly, because hyper cannot reset a stream that has a response and is still
//! sending its request. The application would not notice that the stream had been closed.

use std::{
    future::poll_fn,
    task::{Context, Poll, Waker},
};

use bytes::Bytes;
use h2::{
    Reason, SendStream,
    client::{Builder, ResponseFuture, SendRequest},
};
use http::header::{CONNECTION, TRANSFER_ENCODING};
use http_body_util::BodyExt;
use hyper::body::Body;
use tokio::{sync::Mutex, time::Instant};

use super::{body::ReplyBody, connector::Connector, task::OwnedTask};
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
    sender: SendRequest<Bytes>,
    streams: Limit,
    last_used_at: Instant,
}

/// A stream that a response is arriving on. If the stream has not ended, dropping both this and the
/// response resets it.
pub struct Busy {
    _share: Share,
    _upload: Option<Upload>,
}

/// The task that sends a request's body.
type Upload = OwnedTask<Result<(), h2::Error>>;

impl Pool {
    pub fn new() -> Self {
        Self {
            connections: Mutex::default(),
        }
    }

    pub async fn send(
        &self,
        connector: &Connector,
        request: Request,
    ) -> Result<(http::Response<ReplyBody>, Busy), Failure> {
        let Some((sender, share)) = self.find_room(connector).await else {
            return Err(Failure::NotSeen(request));
        };
        let spare = request.clone();
        let Ok((response, upload)) = start_stream(sender, request) else {
            self.forget_connection_of(&share).await;
            return Err(Failure::NotSeen(spare));
        };
        match response.await {
            Ok(response) => {
                let busy = Busy {
                    _share: share,
                    _upload: upload,
                };
                Ok((response.map(ReplyBody::Http2), busy))
            }
            Err(error) if was_not_processed(&error) => Err(Failure::NotSeen(spare)),
            Err(error) => Err(Failure::Final(Problem::outcome_unknown(&error))),
        }
    }

    async fn find_room(&self, connector: &Connector) -> Option<(SendRequest<Bytes>, Share)> {
        let mut connections = self.connections.lock().await;
        connections.retain_mut(Connection::takes_new_streams);
        if let Some(room) = connections.iter_mut().find_map(Connection::take_room) {
            return Some(room);
        }
        let mut connection = open(connector).await?;
        let room = connection.take_room();
        connections.push(connection);
        room
    }

    /// The connection stays open for its other streams, but takes no new ones.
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
    /// Whether the connection is open, and its server has not said that it is going away.
    fn takes_new_streams(&mut self) -> bool {
        let mut cx = Context::from_waker(Waker::noop());
        !matches!(self.sender.poll_ready(&mut cx), Poll::Ready(Err(_)))
    }

    fn take_room(&mut self) -> Option<(SendRequest<Bytes>, Share)> {
        if self.streams.in_use() >= self.sender.current_max_send_streams() {
            return None;
        }
        let stream = self.streams.try_take()?;
        self.last_used_at = Instant::now();
        Some((self.sender.clone(), stream))
    }
}

async fn open(connector: &Connector) -> Option<Connection> {
    let stream = connector.connect().await?;
    let (sender, connection) = Builder::new()
        .enable_push(false)
        .initial_max_send_streams(STREAMS_PER_CONNECTION)
        .initial_window_size(BUFFER_BYTES as u32)
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES as u32)
        .max_send_buffer_size(BUFFER_BYTES)
        .max_header_list_size(HEADER_BYTES as u32)
        // Frames that cross the reset of their stream count as errors, and are normal here.
        .max_local_error_reset_streams(None)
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

/// Begins to send a request. If this fails, nothing has been sent.
fn start_stream(
    mut sender: SendRequest<Bytes>,
    request: Request,
) -> Result<(ResponseFuture, Option<Upload>), h2::Error> {
    let (mut head, body) = request.into_parts();
    head.headers.remove(CONNECTION);
    head.headers.remove(TRANSFER_ENCODING);
    let head = http::Request::from_parts(head, ());
    if body.is_end_stream() {
        let (response, _) = sender.send_request(head, true)?;
        return Ok((response, None));
    }
    let (response, stream) = sender.send_request(head, false)?;
    Ok((response, Some(OwnedTask::spawn(send_body(body, stream)))))
}

async fn send_body(mut body: RequestBody, mut stream: SendStream<Bytes>) -> Result<(), h2::Error> {
    while let Some(frame) = body.frame().await {
        let Ok(frame) = frame else {
            stream.send_reset(Reason::CANCEL);
            return Ok(());
        };
        let data = match frame.into_data() {
            Ok(data) => data,
            Err(frame) => return stream.send_trailers(frame.into_trailers().unwrap_or_default()),
        };
        if !data.is_empty() {
            wait_for_window(&mut stream).await?;
        }
        if body.is_end_stream() {
            return stream.send_data(data, true);
        }
        stream.send_data(data, false)?;
    }
    stream.send_data(Bytes::new(), true)
}

/// Waits until all earlier data fits into the server's window, and a byte more. h2 itself would
/// take any amount.
async fn wait_for_window(stream: &mut SendStream<Bytes>) -> Result<(), h2::Error> {
    stream.reserve_capacity(1);
    while stream.capacity() == 0 {
        let capacity = poll_fn(|cx| stream.poll_capacity(cx)).await;
        capacity.ok_or(Reason::STREAM_CLOSED)??;
    }
    Ok(())
}

/// Whether the server has promised that it did nothing with a request, in one of the two ways of
/// RFC 9113, section 8.7: it refused the stream, or said that it was going away before that stream.
fn was_not_processed(error: &h2::Error) -> bool {
    let was_refused = error.is_reset() && error.reason() == Some(Reason::REFUSED_STREAM);
    let came_too_late = error.is_go_away() && error.reason() == Some(Reason::NO_ERROR);
    error.is_remote() && (was_refused || came_too_late)
}
