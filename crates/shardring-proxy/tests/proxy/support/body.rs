//! Bodies that a test sends piece by piece, and reads.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use http::HeaderMap;
use http_body_util::{BodyExt, Full, combinators::BoxBody};
use hyper::body::{Frame, Incoming};
use tokio::sync::mpsc;

use super::with_timeout;

pub type Body = BoxBody<Bytes, io::Error>;

/// Sends the pieces of a body, which ends when this is dropped.
pub struct Feed(pub mpsc::Sender<io::Result<Frame<Bytes>>>);

struct FedBody(mpsc::Receiver<io::Result<Frame<Bytes>>>);

impl hyper::body::Body for FedBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        self.0.poll_recv(cx)
    }
}

impl Feed {
    /// Sends a piece. One that nobody wants any more is dropped.
    pub async fn send(&self, data: impl Into<Bytes>) {
        let _ = with_timeout(self.0.send(Ok(Frame::data(data.into())))).await;
    }

    pub async fn end_with(self, trailers: &[(&'static str, &str)]) {
        let mut map = HeaderMap::new();
        for (name, value) in trailers {
            map.insert(*name, value.parse().unwrap());
        }
        let _ = with_timeout(self.0.send(Ok(Frame::trailers(map)))).await;
    }

    pub async fn break_off(self) {
        let _ = with_timeout(self.0.send(Err(io::ErrorKind::Other.into()))).await;
    }

    /// Waits until the other end has closed or reset the stream.
    pub async fn cancelled(&self) {
        with_timeout(self.0.closed()).await;
    }
}

/// Returns a body that has a length.
pub fn whole(data: impl Into<Bytes>) -> Body {
    Full::new(data.into())
        .map_err(|never| match never {})
        .boxed()
}

/// Returns a body with no length, whose pieces the test sends.
pub fn fed() -> (Feed, Body) {
    let (sender, receiver) = mpsc::channel(1);
    (Feed(sender), FedBody(receiver).boxed())
}

/// Returns a body with no length, which is sent in pieces of one size.
pub fn in_pieces(data: Bytes, piece_length: usize) -> Body {
    let (feed, body) = fed();
    tokio::spawn(async move {
        for piece in data.chunks(piece_length) {
            feed.send(data.slice_ref(piece)).await;
        }
    });
    body
}

/// Returns bytes in which a lost, repeated or misplaced piece would show.
pub fn noise(length: usize) -> Bytes {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(length as u64).fill(&mut bytes);
    bytes.into()
}

/// Reads a body to its end, and returns its data and its trailers.
pub async fn read_all(body: Incoming) -> hyper::Result<(Bytes, HeaderMap)> {
    let collected = with_timeout(body.collect()).await?;
    let trailers = collected.trailers().cloned().unwrap_or_default();
    Ok((collected.to_bytes(), trailers))
}

/// Checks that these bytes come next in a body.
pub async fn expect_data(body: &mut Incoming, expected: impl AsRef<[u8]>) {
    let mut data = Vec::new();
    while data.len() < expected.as_ref().len() {
        let frame = with_timeout(body.frame()).await.unwrap().unwrap();
        data.extend(frame.into_data().unwrap());
    }
    assert_eq!(data, expected.as_ref());
}
