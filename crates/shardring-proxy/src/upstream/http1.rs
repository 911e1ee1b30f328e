//! The HTTP/1 connections to one upstream. Each carries one request at a time.

use std::{
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use http::{
    HeaderValue,
    header::{CONTENT_LENGTH, TRANSFER_ENCODING, UPGRADE},
};
use hyper::client::conn::http1::{Builder, SendRequest};
use hyper_util::rt::TokioIo;
use tokio::{
    net::TcpStream,
    time::{Instant, timeout},
};

use super::{body::ReplyBody, connector::Connector, task::OwnedTask, wire::Wire};
use crate::{
    limits::{ABANDONED_REQUEST, BUFFER_BYTES, HEADER_BYTES, IDLE_CONNECTIONS},
    problem::Problem,
    request::{Failure, Progress, Request, RequestBody},
    socket,
};

/// How long a connection has to become ready for another request, once its response has been read.
/// It takes longer only if the server has answered without reading the request's body.
const READY_TIMEOUT: Duration = Duration::from_millis(100);

/// Clones refer to the same pool.
#[derive(Clone)]
pub struct Pool {
    /// The connection that was used last is at the end, and is used first. So the others run out.
    idle: Arc<Mutex<Vec<Idle>>>,
    idle_timeout: Duration,
}

/// Dropping a connection closes it.
struct Connection {
    sender: SendRequest<RequestBody>,
    /// It gives the socket back when hyper has finished with it.
    task: OwnedTask<Option<TcpStream>>,
}

struct Idle {
    connection: Connection,
    since: Instant,
}

/// A connection that a response is arriving on. Dropping this closes it.
pub struct Busy {
    connection: Connection,
    /// The client's body, if it is passed on as it arrives.
    upload: Option<Progress>,
    pool: Pool,
}

impl Pool {
    pub fn new(idle_timeout: Duration) -> Self {
        Self {
            idle: Arc::default(),
            idle_timeout,
        }
    }

    pub async fn send(
        &self,
        connector: &Connector,
        mut request: Request,
    ) -> Result<(http::Response<ReplyBody>, Busy), Failure> {
        let is_upgrade = request.headers().contains_key(UPGRADE);
        let mut connection = if is_upgrade { None } else { self.take_idle() };
        if connection.is_none() {
            connection = Box::pin(Connection::open(connector, is_upgrade)).await;
        }
        let Some(mut connection) = connection else {
            return Err(Failure::NotSeen(request));
        };

        let upload = request.body().progress();
        // Without this header, hyper would leave out the streamed body of a GET.
        if upload.is_some() && !request.headers().contains_key(CONTENT_LENGTH) {
            let chunked = HeaderValue::from_static("chunked");
            request.headers_mut().insert(TRANSFER_ENCODING, chunked);
        }
        let problem = match connection.sender.try_send_request(*request).await {
            Ok(response) => {
                let busy = Busy {
                    connection,
                    upload,
                    pool: self.clone(),
                };
                return Ok((response.map(ReplyBody::Http1), busy));
            }
            // hyper gives a request back only if it has written none of it.
            Err(mut error) => match error.take_message() {
                Some(request) => return Err(Failure::NotSeen(Box::new(request))),
                None => Problem::outcome_unknown(error.error()),
            },
        };
        if upload.is_some_and(|upload| upload.was_broken_off()) {
            Box::pin(connection.wait_for_server_to_close()).await;
        }
        Err(Failure::Final(problem))
    }

    fn take_idle(&self) -> Option<Connection> {
        let mut connections = self.lock();
        while let Some(idle) = connections.pop() {
            if self.is_usable(&idle) {
                return Some(idle.connection);
            }
        }
        None
    }

    fn put_idle(&self, connection: Connection) {
        let mut connections = self.lock();
        if connections.len() < IDLE_CONNECTIONS {
            let since = Instant::now();
            connections.push(Idle { connection, since });
        }
    }

    pub fn close_idle_connections(&self) {
        self.lock().retain(|idle| self.is_usable(idle));
    }

    fn is_usable(&self, idle: &Idle) -> bool {
        idle.connection.sender.is_ready() && idle.since.elapsed() < self.idle_timeout
    }

    fn lock(&self) -> MutexGuard<'_, Vec<Idle>> {
        self.idle.lock().expect("no holder of the lock panics")
    }
}

impl Busy {
    /// Returns the connection to its pool, as soon as it can take another request.
    pub fn reuse(mut self) {
        if self.connection.sender.is_ready() {
            self.pool.put_idle(self.connection);
            return;
        }
        // The request has ended with its response, so no more of its body may be sent.
        if self.upload.take().is_some_and(|upload| upload.is_open()) {
            return;
        }
        tokio::spawn(async move {
            if let Ok(Ok(())) = timeout(READY_TIMEOUT, self.connection.sender.ready()).await {
                self.pool.put_idle(self.connection);
            }
        });
    }
}

impl Connection {
    async fn open(connector: &Connector, is_for_upgrade: bool) -> Option<Self> {
        let stream = connector.connect().await?;
        let (sender, mut connection) = Builder::new()
            // Copying a small body behind its headers costs less than a vectored write.
            .writev(false)
            .max_buf_size(BUFFER_BYTES)
            .max_header_size(HEADER_BYTES)
            .handshake(TokioIo::new(Wire(stream)))
            .await
            .ok()?;
        let task = if is_for_upgrade {
            OwnedTask::spawn(async move {
                let _ = connection.with_upgrades().await;
                None
            })
        } else {
            OwnedTask::spawn(async move {
                let _ = (&mut connection).await;
                Some(connection.into_parts().io.into_inner().0)
            })
        };
        Some(Self { sender, task })
    }

    /// Ends a request whose client has gone in the middle of its body. The server is shown that no
    /// more will come, and closes the connection when its handler has ended.
    async fn wait_for_server_to_close(self) {
        if let Some(Some(stream)) = self.task.join().await {
            socket::close_gently(stream, ABANDONED_REQUEST).await;
        }
    }
}
