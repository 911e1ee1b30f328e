//! Waits for an upstream's response and passes it back, and closes streams when their keys move.
//!
//! - `exchange`: one request that has been sent on, and the wait for its response.
//! - `framing`: finds where one message of a stream ends and the next begins.
//! - `body`: passes on a body that does not arrive in one piece.
//! - `websocket`: passes on the frames of a WebSocket.
//! - This file: chooses among those.

mod body;
mod exchange;
mod framing;
mod websocket;

use bytes::Bytes;
use http::{StatusCode, Version};
use http_body_util::BodyExt;
use hyper::body::Body;

pub use self::exchange::Exchange;
use crate::{
    headers::clean_response,
    limits::BUFFER_BYTES,
    problem::Problem,
    response::{Response, ResponseBody},
    upstream::Reply,
};

/// Turns an upstream's reply into the client's response.
///
/// Most responses are small and arrive whole, and are then complete when this returns. Any other is
/// left to a task, which goes on whether or not the client reads.
pub async fn pass_back(exchange: Exchange, mut reply: Reply) -> Result<Response, Problem> {
    exchange.stop_keeping_body();
    clean_response(reply.response.headers_mut());
    if reply.response.status() == StatusCode::SWITCHING_PROTOCOLS {
        return websocket::start(exchange, reply);
    }

    let (mut head, mut incoming) = reply.response.into_parts();
    let is_small_http1 = incoming
        .http1_length()
        .is_some_and(|length| length <= BUFFER_BYTES as u64);
    // The upstream's version says nothing of what the client's connection can do.
    head.version = Version::HTTP_11;

    let mut first_data = Bytes::new();
    if is_small_http1 && let Some(frame) = incoming.frame().await {
        let frame = frame.map_err(|error| Problem::outcome_unknown(&*error))?;
        first_data = frame.into_data().unwrap_or_default();
    }
    if incoming.is_end_stream() {
        reply.connection.reuse();
        exchange.finish();
        return Ok(Response::from_parts(head, ResponseBody::Whole(first_data)));
    }
    let body = body::start(
        exchange,
        &head.headers,
        first_data,
        incoming,
        reply.connection,
    );
    Ok(Response::from_parts(head, body))
}
