//! Serves an HTTP/1 connection.
//!
//! hyper keeps about 20 KiB of buffers for a connection, and most connections are idle most of the
//! time. So between two requests the socket is taken back from hyper, and those buffers are freed.

use std::{
    convert::Infallible,
    future::poll_fn,
    io,
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    task::{Context, Poll},
    time::Duration,
};

use bytes::Bytes;
use futures::{FutureExt, future::BoxFuture};
use http::Version;
use hyper::{
    body::{Body, Frame, Incoming, SizeHint},
    server::conn::http1::{Builder, UpgradeableConnection},
    service::Service,
};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;

use super::{client_socket::ClientSocket, idle::idle_for_too_long};
use crate::{
    context::Client,
    limits::{BUFFER_BYTES, HEADER_BYTES},
    response::ResponseBody,
    route::answer,
    socket,
};

/// How long a client may go on sending a request that has been answered, before it is cut off.
const LINGER_TIMEOUT: Duration = Duration::from_secs(5);

type Connection = UpgradeableConnection<TokioIo<ClientSocket>, Router>;

/// Why hyper has finished with a socket.
enum Stop {
    BetweenRequests,
    Ended,
    /// A response was broken off.
    BrokenOff,
}

pub async fn serve(client: Arc<Client>, stream: TcpStream) {
    tokio::select! {
        biased;
        () = serve_requests(&client, stream) => {}
        () = idle_for_too_long(&client) => {}
    }
}

async fn serve_requests(client: &Arc<Client>, stream: TcpStream) {
    let is_write_blocked = Arc::new(AtomicBool::new(false));
    let mut socket = ClientSocket::new(
        stream,
        is_write_blocked.clone(),
        client.context.unsent.clone(),
    );
    let mut router = Router {
        client: client.clone(),
        last_answered: Arc::default(),
        is_http10: AtomicBool::new(false),
    };
    let last_answered = router.last_answered.clone();
    loop {
        socket.readable().await;
        let earlier_requests = client.requests_begun.load(Ordering::Relaxed);
        let is_between_requests = || {
            let last_begun = client.requests_begun.load(Ordering::Relaxed);
            last_begun > earlier_requests
                && client.last_read_whole.load(Ordering::Relaxed) == last_begun
                && last_answered.load(Ordering::Relaxed) == last_begun
                && !is_write_blocked.load(Ordering::Relaxed)
        };
        let mut connection = start(socket, router);
        let stop = poll_fn(|cx| match connection.poll_unpin(cx) {
            Poll::Ready(Err(error)) if error.is_user() => Poll::Ready(Stop::BrokenOff),
            Poll::Ready(_) => Poll::Ready(Stop::Ended),
            Poll::Pending if is_between_requests() => Poll::Ready(Stop::BetweenRequests),
            Poll::Pending => Poll::Pending,
        })
        .await;

        // There are no parts once the socket has become a WebSocket.
        let Some(parts) = connection.into_parts() else {
            return;
        };
        socket = parts.io.into_inner();
        socket.put_back(&parts.read_buf);
        drop(parts.read_buf);
        router = parts.service;
        match stop {
            Stop::BetweenRequests => {}
            // Under HTTP/1.0, closing is how a complete response ends. Only a reset shows otherwise.
            Stop::BrokenOff if router.is_http10.load(Ordering::Relaxed) => {
                return socket::reset(socket.into_stream());
            }
            // The client may still be sending a body, and read its response only afterwards.
            Stop::Ended | Stop::BrokenOff => {
                return Box::pin(socket::close_gently(socket.into_stream(), LINGER_TIMEOUT)).await;
            }
        }
    }
}

fn start(socket: ClientSocket, router: Router) -> Box<Connection> {
    let connection = Builder::new()
        .max_buf_size(BUFFER_BYTES)
        .max_header_size(HEADER_BYTES)
        .header_read_timeout(None)
        .serve_connection(TokioIo::new(socket), router);
    Box::new(connection.with_upgrades())
}

/// What hyper calls for each request.
struct Router {
    client: Arc<Client>,
    /// The number of the last request whose response hyper has taken whole.
    last_answered: Arc<AtomicU64>,
    /// Whether the last request was in HTTP/1.0.
    is_http10: AtomicBool,
}

impl Service<http::Request<Incoming>> for Router {
    type Response = http::Response<NumberedBody>;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Self::Response, Infallible>>;

    fn call(&self, request: http::Request<Incoming>) -> Self::Future {
        let number = self.client.begin_request();
        let is_http10 = request.version() == Version::HTTP_10;
        self.is_http10.store(is_http10, Ordering::Relaxed);
        let client = self.client.clone();
        let last_answered = self.last_answered.clone();
        let request = Box::new(request);
        Box::pin(async move {
            let response = answer(client, request).await;
            Ok(response.map(|body| NumberedBody {
                body,
                number,
                last_answered,
            }))
        })
    }
}

/// A response's body that notes when hyper has finished with it.
struct NumberedBody {
    body: ResponseBody,
    number: u64,
    last_answered: Arc<AtomicU64>,
}

impl Drop for NumberedBody {
    fn drop(&mut self) {
        self.last_answered.store(self.number, Ordering::Relaxed);
    }
}

impl Body for NumberedBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        Pin::new(&mut self.body).poll_frame(cx)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
