//! Passes on the frames of a WebSocket, and closes it with a close frame to each side.

use std::{io, time::Duration};

use bytes::{Buf, BytesMut};
use http::Version;
use hyper::upgrade::{OnUpgrade, Upgraded};
use hyper_util::rt::TokioIo;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, ReadHalf, WriteHalf, split},
    time::timeout,
};

use super::{
    exchange::Exchange,
    framing::{Format, Framing},
};
use crate::{
    headers::add_websocket_upgrade,
    problem::Problem,
    response::{Response, ResponseBody},
    upstream::Reply,
};

const READ_BYTES: usize = 8 * 1024;
/// How long each side has to close its connection, once the other has or it has been told to.
const CLOSING_TIMEOUT: Duration = Duration::from_secs(1);

/// A close frame with the code 1012, "service restart", which asks a client to connect again.
const CLOSE_TO_CLIENT: &[u8] = &[0x88, 2, 0x03, 0xf4];
/// A close frame with the code 1001, "going away". A frame to a server must have a mask. The mask
/// only has to hide bytes that a client chose, so here it can be zero.
const CLOSE_TO_UPSTREAM: &[u8] = &[0x88, 0x80 | 2, 0, 0, 0, 0, 0x03, 0xe9];

type Socket = TokioIo<Upgraded>;

/// Starts a task for the WebSocket that an upstream has agreed to, and returns the client's response.
pub fn start(mut exchange: Exchange, mut reply: Reply) -> Result<Response, Problem> {
    let Some(client) = exchange.upgrade.take() else {
        let why = "the server switched protocols without being asked";
        return Err(Problem::OutcomeUnknown(why.into()));
    };
    let upstream = hyper::upgrade::on(&mut reply.response);
    let share = exchange.context().requests.take();
    tokio::spawn(async move {
        run(exchange, client, upstream).await;
        drop(reply.connection);
        drop(share);
    });

    let mut response = reply.response.map(|_| ResponseBody::EMPTY);
    *response.version_mut() = Version::HTTP_11;
    add_websocket_upgrade(response.headers_mut());
    Ok(response)
}

async fn run(exchange: Exchange, client: OnUpgrade, upstream: OnUpgrade) {
    let Ok((client, upstream)) = tokio::try_join!(client, upstream) else {
        return;
    };
    let (client_reader, client_writer) = split(TokioIo::new(client));
    let (upstream_reader, upstream_writer) = split(TokioIo::new(upstream));
    let mut inward = Direction::new(client_reader, upstream_writer);
    let mut outward = Direction::new(upstream_reader, client_writer);

    // The ticket is never finished, because a server can close a WebSocket before its handler ends.
    tokio::select! {
        _ = inward.copy() => {
            let _ = timeout(CLOSING_TIMEOUT, outward.copy()).await;
        }
        _ = outward.copy() => {
            let _ = timeout(CLOSING_TIMEOUT, inward.copy()).await;
        }
        () = exchange.time_to_close() => {
            exchange.context().metrics.record_problem(&Problem::StreamClosed);
            let close_both = async {
                tokio::join!(inward.close(CLOSE_TO_UPSTREAM), outward.close(CLOSE_TO_CLIENT))
            };
            let _ = timeout(CLOSING_TIMEOUT, close_both).await;
        }
    }
}

/// One direction of a WebSocket.
struct Direction {
    reader: ReadHalf<Socket>,
    writer: WriteHalf<Socket>,
    /// What has been read, and not yet written.
    pending: BytesMut,
    /// It follows what has been written.
    framing: Framing,
}

impl Direction {
    fn new(reader: ReadHalf<Socket>, writer: WriteHalf<Socket>) -> Self {
        Self {
            reader,
            writer,
            pending: BytesMut::new(),
            framing: Framing::new(Format::WebSocket),
        }
    }

    /// Copies until the reader ends, and passes that end on. No byte is lost if this is cancelled.
    async fn copy(&mut self) -> io::Result<()> {
        while self.fill().await.unwrap_or(false) {
            let count = self.writer.write(&self.pending).await?;
            self.framing.pass(&self.pending[..count]);
            self.pending.advance(count);
        }
        self.writer.shutdown().await
    }

    /// Reads if nothing is pending, and returns whether anything is then.
    async fn fill(&mut self) -> io::Result<bool> {
        if self.pending.is_empty() {
            self.pending.reserve(READ_BYTES);
            self.reader.read_buf(&mut self.pending).await?;
        }
        Ok(!self.pending.is_empty())
    }

    /// Finishes the frame that is passing, and sends a close frame after it.
    ///
    /// It then reads to the end. Closing a connection with unread bytes would reset it, and the
    /// other direction's close frame could be lost.
    async fn close(&mut self, close_frame: &[u8]) -> io::Result<()> {
        while !self.framing.is_between_messages() {
            if !self.fill().await? {
                return Ok(());
            }
            let count = self.framing.pass_rest_of_message(&self.pending);
            self.writer.write_all(&self.pending[..count]).await?;
            self.pending.advance(count);
        }
        self.writer.write_all(close_frame).await?;
        self.writer.shutdown().await?;
        tokio::io::copy(&mut self.reader, &mut tokio::io::sink()).await?;
        Ok(())
    }
}
