//! Keeps connections to one upstream, and sends requests on them.
//!
//! hyper's own pool is not used, because it cannot give back a request that was never sent.
//!
//! - `connector`: opens connections.
//! - `wire`: the socket of an HTTP/1 connection.
//! - `task`: a task that ends with what it works for.
//! - `body`: the body of a response.
//! - `http1`, `http2`: the pool for each version of HTTP.

mod body;
mod connector;
mod http1;
mod http2;
mod task;
mod wire;

use std::time::Duration;

pub use self::body::ReplyBody;
use self::connector::Connector;
use crate::{
    config::Protocol,
    request::{Failure, Request, protocol_of},
};

/// The application, or one peer.
pub struct Upstream {
    connector: Connector,
    http1: http1::Pool,
    http2: http2::Pool,
}

/// An upstream's response, whose body has yet to be read.
pub struct Reply {
    pub response: http::Response<ReplyBody>,
    pub connection: BusyConnection,
}

/// The connection that a response is arriving on. Keep this until the body has ended. Once it is
/// dropped, no more of the request is sent.
pub enum BusyConnection {
    Http1(http1::Busy),
    Http2 { _stream: http2::Busy },
}

impl BusyConnection {
    /// Lets other requests use the connection, now that the whole response has been read.
    pub fn reuse(self) {
        if let Self::Http1(connection) = self {
            connection.reuse();
        }
    }
}

impl Upstream {
    pub fn new(address: String, idle_timeout: Duration) -> Self {
        Self {
            connector: Connector::new(address),
            http1: http1::Pool::new(idle_timeout),
            http2: http2::Pool::new(),
        }
    }

    /// The host and port.
    pub fn address(&self) -> &str {
        self.connector.address()
    }

    /// Sends a request in its own version of HTTP, and waits for the response's headers.
    pub async fn send(&self, request: Request) -> Result<Reply, Failure> {
        match protocol_of(&request) {
            Protocol::Http1 => {
                let (response, busy) = self.http1.send(&self.connector, request).await?;
                let connection = BusyConnection::Http1(busy);
                Ok(Reply {
                    response,
                    connection,
                })
            }
            Protocol::Http2 => {
                let send = Box::pin(self.http2.send(&self.connector, request));
                let (response, stream) = send.await?;
                let connection = BusyConnection::Http2 { _stream: stream };
                Ok(Reply {
                    response,
                    connection,
                })
            }
        }
    }

    /// Closes the connections that have been idle for too long.
    pub fn close_idle_connections(&self) {
        self.http1.close_idle_connections();
        self.http2.close_idle_connections();
    }
}
