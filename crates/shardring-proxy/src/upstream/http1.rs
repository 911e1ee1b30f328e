//! The HTTP/1 connections to one upstream. Each carries one request at a time.

use std::{
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use http::{
    HeaderValue,
    header::{CONTENT_LENGTH, TRANSFER_ENCODING},
};
use hyper::client::conn::http1::{Builder, SendRequest};
use tokio::time::Instant;

use super::connector::Connector;
use crate::{
    limits::{BUFFER_BYTES, HEADER_BYTES, IDLE_CONNECTIONS},
    problem::Problem,
    request::{Failure, Request, RequestBody},
};

/// Clones refer to the same pool.
#[derive(Clone)]
pub struct Pool {
    /// The connection that was used last is at the end, and is used first. So the others run out.
    idle: Arc<Mutex<Vec<Idle>>>,
    idle_timeout: Duration,
}

struct Idle {
    sender: SendRequest<RequestBody>,
    since: Instant,
}

/// A connection that a response is arriving on. Dropping this keeps it from being used again.
pub struct Busy {
    sender: SendRequest<RequestBody>,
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
    ) -> Result<(http::Response<hyper::body::Incoming>, Busy), Failure> {
        let mut sender = self.take_idle();
        if sender.is_none() {
            sender = Box::pin(open(connector)).await;
        }
        let Some(mut sender) = sender else {
            return Err(Failure::NotSeen(request));
        };

        // Without this header, hyper would leave out the streamed body of a GET.
        if request.body_mut().as_stream().is_some()
            && !request.headers().contains_key(CONTENT_LENGTH)
        {
            let chunked = HeaderValue::from_static("chunked");
            request.headers_mut().insert(TRANSFER_ENCODING, chunked);
        }
        match sender.try_send_request(*request).await {
            Ok(response) => {
                let pool = self.clone();
                Ok((response, Busy { sender, pool }))
            }
            // hyper gives a request back only if it has written none of it.
            Err(mut error) => match error.take_message() {
                Some(request) => Err(Failure::NotSeen(Box::new(request))),
                None => Err(Failure::Final(Problem::outcome_unknown(error.error()))),
            },
        }
    }

    fn take_idle(&self) -> Option<SendRequest<RequestBody>> {
        let mut connections = self.lock();
        while let Some(idle) = connections.pop() {
            if self.is_usable(&idle) {
                return Some(idle.sender);
            }
        }
        None
    }

    fn put_idle(&self, sender: SendRequest<RequestBody>) {
        let mut connections = self.lock();
        if connections.len() < IDLE_CONNECTIONS {
            let since = Instant::now();
            connections.push(Idle { sender, since });
        }
    }

    pub fn close_idle_connections(&self) {
        self.lock().retain(|idle| self.is_usable(idle));
    }

    fn is_usable(&self, idle: &Idle) -> bool {
        idle.sender.is_ready() && idle.since.elapsed() < self.idle_timeout
    }

    fn lock(&self) -> MutexGuard<'_, Vec<Idle>> {
        self.idle.lock().expect("no holder of the lock panics")
    }
}

impl Busy {
    /// Returns the connection to its pool, as soon as it can take another request.
    pub fn reuse(mut self) {
        if self.sender.is_ready() {
            self.pool.put_idle(self.sender);
            return;
        }
        tokio::spawn(async move {
            if self.sender.ready().await.is_ok() {
                self.pool.put_idle(self.sender);
            }
        });
    }
}

async fn open(connector: &Connector) -> Option<SendRequest<RequestBody>> {
    let stream = connector.connect().await?;
    let (sender, connection) = Builder::new()
        .max_buf_size(BUFFER_BYTES)
        .max_header_size(HEADER_BYTES)
        .handshake(stream)
        .await
        .ok()?;
    tokio::spawn(connection.with_upgrades());
    Some(sender)
}
