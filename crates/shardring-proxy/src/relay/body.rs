//! Passes on a response's body that does not arrive in one piece.

use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, header::CONTENT_LENGTH};
use http_body_util::BodyExt;
use hyper::body::{Body, Frame};
use tokio::{
    sync::mpsc,
    time::{sleep, timeout},
};

use super::{
    exchange::Exchange,
    framing::{Format, Framing},
};
use crate::{
    headers::{is_event_stream, is_grpc},
    limits::ABANDONED_REQUEST,
    problem::Problem,
    response::{Piece, ResponseBody},
    upstream::{BusyConnection, ReplyBody},
};

/// How long a stream that is being closed has to finish its message, and its client to read that.
const CLOSING_TIMEOUT: Duration = Duration::from_secs(1);
/// How long a gRPC call that may be unary has to send its status, once its headers have come.
const TIME_FOR_UNARY_RESPONSE: Duration = Duration::from_millis(500);

/// What a response is, which decides what happens to it when its key moves or its client goes.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// The response has a length, so it will end. It is never closed early.
    Finite,
    /// The response has no length. It is broken off if it outlasts the grace.
    Unbounded,
    /// Server-sent events, or a response on a stream path. Its end tells the client to ask again.
    Events,
    /// A gRPC call, which is closed with a status.
    Grpc,
}

/// Why copying stopped.
enum Stop {
    Ended,
    UpstreamFailed,
    ClientGone,
    MustClose,
}

/// Starts a task that passes a body on, and returns the body for the client.
pub fn start(
    exchange: Exchange,
    headers: &HeaderMap,
    first_data: Bytes,
    incoming: ReplyBody,
    connection: BusyConnection,
) -> ResponseBody {
    let kind = if is_grpc(headers) {
        Kind::Grpc
    } else if headers.contains_key(CONTENT_LENGTH) {
        Kind::Finite
    } else if is_event_stream(headers) || exchange.is_on_stream_path {
        Kind::Events
    } else {
        Kind::Unbounded
    };
    // There is room for one piece, so a slow client holds the upstream back and fills no memory.
    let (pieces, receiver) = mpsc::channel(1);
    if !first_data.is_empty() {
        let _ = pieces.try_send(Piece::Frame(Frame::data(first_data)));
    }
    let relay = Relay {
        kind,
        incoming,
        pieces,
        framing: Framing::new(Format::Grpc),
        client_stall: exchange.context().config.client_stall(),
    };
    let share = exchange.context().requests.take();
    tokio::spawn(async move {
        relay.run(exchange, connection).await;
        drop(share);
    });
    ResponseBody::Streamed(receiver)
}

/// Returns when a response must be closed.
async fn time_to_close(kind: Kind, exchange: &Exchange) {
    if kind == Kind::Finite {
        return std::future::pending().await;
    }
    // However short the grace, a call that has been served must not be told to try again.
    if kind == Kind::Grpc && !exchange.is_uploading() {
        sleep(TIME_FOR_UNARY_RESPONSE).await;
    }
    exchange.time_to_close().await;
}

struct Relay {
    kind: Kind,
    incoming: ReplyBody,
    pieces: mpsc::Sender<Piece>,
    /// It follows the body only under gRPC.
    framing: Framing,
    client_stall: Duration,
}

impl Relay {
    async fn run(mut self, exchange: Exchange, connection: BusyConnection) {
        let kind = self.kind;
        let stop = tokio::select! {
            biased;
            stop = self.copy_or_discard(&exchange) => stop,
            () = time_to_close(kind, &exchange) => Stop::MustClose,
        };
        match stop {
            Stop::Ended => {
                connection.reuse();
                exchange.finish();
                let _ = timeout(self.client_stall, self.pieces.send(Piece::End)).await;
            }
            Stop::MustClose => {
                let metrics = &exchange.context().metrics;
                metrics.record_problem(&Problem::StreamClosed);
                let _ = timeout(CLOSING_TIMEOUT, self.close()).await;
            }
            Stop::UpstreamFailed | Stop::ClientGone => {}
        }
    }

    /// Copies the body. If the client goes, the application may still be working. So the rest is
    /// read and thrown away, unless the body is of a kind that ends only when the client does.
    async fn copy_or_discard(&mut self, exchange: &Exchange) -> Stop {
        let stop = self.copy().await;
        let may_end = matches!(self.kind, Kind::Finite | Kind::Unbounded);
        if matches!(stop, Stop::ClientGone) && may_end && exchange.must_be_seen_to_end() {
            self.break_off();
            let rest = timeout(ABANDONED_REQUEST, self.discard_rest()).await;
            return rest.unwrap_or(Stop::ClientGone);
        }
        stop
    }

    /// Ends the client's body with an error. A client that has only stalled must not be told later
    /// that the body is complete.
    fn break_off(&mut self) {
        let (closed_sender, _) = mpsc::channel(1);
        self.pieces = closed_sender;
    }

    /// Copies frames until something stops that. No frame is lost if this is cancelled.
    async fn copy(&mut self) -> Stop {
        while !self.incoming.is_end_stream() {
            let Ok(Ok(room)) = timeout(self.client_stall, self.pieces.reserve()).await else {
                return Stop::ClientGone;
            };
            let next = tokio::select! {
                biased;
                next = self.incoming.frame() => next,
                () = self.pieces.closed() => return Stop::ClientGone,
            };
            let frame = match next {
                Some(Ok(frame)) => frame,
                Some(Err(_)) => return Stop::UpstreamFailed,
                None => break,
            };
            if let Some(data) = frame.data_ref()
                && self.kind == Kind::Grpc
            {
                self.framing.pass(data);
            }
            let is_last = frame.is_trailers();
            room.send(Piece::Frame(frame));
            if is_last {
                break;
            }
        }
        Stop::Ended
    }

    async fn discard_rest(&mut self) -> Stop {
        loop {
            match self.incoming.frame().await {
                Some(Ok(_)) => {}
                Some(Err(_)) => return Stop::UpstreamFailed,
                None => return Stop::Ended,
            }
        }
    }

    /// Ends the client's body in its protocol's own way. If this fails, the body is broken off.
    async fn close(&mut self) -> Option<()> {
        match self.kind {
            // A client drops an event that is incomplete when the stream ends.
            Kind::Events => self.pieces.send(Piece::End).await.ok(),
            Kind::Grpc => {
                self.finish_grpc_message().await?;
                let trailers = Frame::trailers(Problem::StreamClosed.to_grpc_trailers());
                self.pieces.send(Piece::Frame(trailers)).await.ok()
            }
            Kind::Finite | Kind::Unbounded => None,
        }
    }

    async fn finish_grpc_message(&mut self) -> Option<()> {
        while !self.framing.is_between_messages() {
            let frame = self.incoming.frame().await?.ok()?;
            let mut data = frame.into_data().ok()?;
            data.truncate(self.framing.pass_rest_of_message(&data));
            self.pieces
                .send(Piece::Frame(Frame::data(data)))
                .await
                .ok()?;
        }
        Some(())
    }
}
