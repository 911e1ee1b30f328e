//! The body that a client is sent.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use hyper::body::{Body, Frame, SizeHint};
use tokio::sync::mpsc;

/// A response to a client.
pub type Response = http::Response<ResponseBody>;

pub enum ResponseBody {
    /// A body that has arrived whole, or what is left of it to send.
    Whole(Bytes),
    /// A body that another task passes on. If that task ends before it has sent [`Piece::End`], the
    /// response is broken off, so that the client does not take it for a complete one.
    Streamed(mpsc::Receiver<Piece>),
}

/// A message from the task that passes a body on.
pub enum Piece {
    Frame(Frame<Bytes>),
    End,
}

impl ResponseBody {
    pub const EMPTY: Self = Self::Whole(Bytes::new());
}

impl Body for ResponseBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let frame = match &mut *self {
            Self::Whole(bytes) if bytes.is_empty() => None,
            Self::Whole(bytes) => Some(Ok(Frame::data(std::mem::take(bytes)))),
            Self::Streamed(pieces) => match ready!(pieces.poll_recv(cx)) {
                Some(Piece::Frame(frame)) => Some(Ok(frame)),
                Some(Piece::End) => None,
                None => Some(Err(io::ErrorKind::ConnectionAborted.into())),
            },
        };
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        matches!(self, Self::Whole(bytes) if bytes.is_empty())
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Whole(bytes) => SizeHint::with_exact(bytes.len() as u64),
            Self::Streamed(_) => SizeHint::default(),
        }
    }
}
