//! The socket of an HTTP/1 connection, which passes from one of hyper's connections to the next.

use std::{
    io,
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    task::{Context, Poll},
};

use bytes::{Buf, Bytes};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::TcpStream,
};

use crate::limits::{Limit, Share};

pub struct ClientSocket {
    stream: TcpStream,
    /// What has been read from the stream, and must be read again.
    unread: Bytes,
    /// Whether the last write had to wait, so that the writer still has bytes to send.
    is_write_blocked: Arc<AtomicBool>,
    /// While that is so, the socket has a share of this, which keeps a stopping proxy alive.
    unsent: Limit,
    share_of_unsent: Option<Share>,
}

impl ClientSocket {
    pub fn new(stream: TcpStream, is_write_blocked: Arc<AtomicBool>, unsent: Limit) -> Self {
        Self {
            stream,
            unread: Bytes::new(),
            is_write_blocked,
            unsent,
            share_of_unsent: None,
        }
    }

    /// Makes these bytes the next that are read.
    pub fn put_back(&mut self, bytes: &[u8]) {
        if !bytes.is_empty() {
            self.unread = [bytes, &self.unread].concat().into();
        }
    }

    /// Waits until there is something to read, or the client has hung up.
    pub async fn readable(&self) {
        if self.unread.is_empty() {
            // An error shows again in the next read.
            let _ = std::future::poll_fn(|cx| self.stream.poll_read_ready(cx)).await;
        }
    }

    pub fn into_stream(self) -> TcpStream {
        self.stream
    }
}

impl AsyncRead for ClientSocket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        if self.unread.is_empty() {
            return Pin::new(&mut self.stream).poll_read(cx, buffer);
        }
        let count = self.unread.len().min(buffer.remaining());
        buffer.put_slice(&self.unread[..count]);
        self.unread.advance(count);
        Poll::Ready(Ok(()))
    }
}

/// There is no vectored write, so hyper copies a small body behind its headers, which costs less.
impl AsyncWrite for ClientSocket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let polled = Pin::new(&mut self.stream).poll_write(cx, bytes);
        self.is_write_blocked
            .store(polled.is_pending(), Ordering::Relaxed);
        self.share_of_unsent = match polled {
            Poll::Pending => Some(self.unsent.take()),
            Poll::Ready(_) => None,
        };
        polled
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
