//! A request's body, which is either read whole beforehand or streamed.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use bytes::{Bytes, BytesMut};
use http_body_util::BodyExt;
use hyper::body::{Body, Frame, Incoming, SizeHint};
use shardring_worker::BoxError;
use tokio::time::timeout;

use super::stream::{Progress, Stream};
use crate::{
    config::Protocol,
    limits::{Limit, Share, WHOLE_BODY_BYTES},
    problem::Problem,
};

/// A request's body. A clone starts again from the beginning, if [`Self::can_be_resent`].
#[derive(Clone)]
pub enum RequestBody {
    Empty,
    Whole {
        bytes: Bytes,
        /// Counts the bytes against the limit, until the last clone has gone.
        _share: Arc<Share>,
    },
    Streamed(Stream),
}

impl RequestBody {
    /// Takes a client's body. One that is known to be small is read now, so that it can be sent
    /// with its headers, and a slow client keeps no key from moving.
    pub async fn receive(
        incoming: Incoming,
        protocol: Protocol,
        buffered_bytes: &Limit,
        patience: Duration,
    ) -> Result<Self, Problem> {
        if incoming.is_end_stream() {
            return Ok(Self::Empty);
        }
        let length = incoming.size_hint().exact();
        let is_small = length.is_some_and(|length| length <= WHOLE_BODY_BYTES as u64);
        // Under HTTP/2, trailers can follow even a body of a known length.
        if !is_small || protocol == Protocol::Http2 {
            return Ok(Self::Streamed(Stream::new(incoming, buffered_bytes)));
        }
        let read = Box::pin(timeout(patience, read_whole(incoming, buffered_bytes)));
        read.await.unwrap_or(Err(Problem::ClientStalled))
    }

    /// Whether all that has been read of the body is still here.
    pub fn can_be_resent(&self) -> bool {
        match self {
            Self::Empty | Self::Whole { .. } => true,
            Self::Streamed(stream) => stream.can_be_resent(),
        }
    }

    /// Returns a way to follow the body, if it is streamed.
    pub fn progress(&self) -> Option<Progress> {
        match self {
            Self::Streamed(stream) => Some(stream.progress()),
            Self::Empty | Self::Whole { .. } => None,
        }
    }

    pub fn as_stream(&mut self) -> Option<&mut Stream> {
        match self {
            Self::Streamed(stream) => Some(stream),
            Self::Empty | Self::Whole { .. } => None,
        }
    }
}

async fn read_whole(
    mut incoming: Incoming,
    buffered_bytes: &Limit,
) -> Result<RequestBody, Problem> {
    let mut share = buffered_bytes.empty_share();
    let mut bytes = BytesMut::new();
    while !incoming.is_end_stream() {
        let Some(Ok(frame)) = incoming.frame().await else {
            return Err(Problem::BadRequest("the body was broken off".into()));
        };
        let data = frame.into_data().unwrap_or_default();
        if !share.try_grow(data.len()) {
            return Err(Problem::OverLimit("--max-buffered-mib"));
        }
        bytes.extend_from_slice(&data);
    }
    Ok(RequestBody::Whole {
        bytes: bytes.freeze(),
        _share: Arc::new(share),
    })
}

impl Body for RequestBody {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        match &mut *self {
            Self::Empty => Poll::Ready(None),
            Self::Whole { bytes, .. } => {
                let frame = Frame::data(std::mem::take(bytes));
                *self = Self::Empty;
                Poll::Ready(Some(Ok(frame)))
            }
            Self::Streamed(stream) => stream.poll_frame(cx),
        }
    }

    fn is_end_stream(&self) -> bool {
        match self {
            Self::Empty => true,
            Self::Whole { .. } => false,
            Self::Streamed(stream) => stream.is_at_end(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Empty => SizeHint::with_exact(0),
            Self::Whole { bytes, .. } => SizeHint::with_exact(bytes.len() as u64),
            Self::Streamed(_) => SizeHint::default(),
        }
    }
}
