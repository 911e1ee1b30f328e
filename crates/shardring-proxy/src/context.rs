//! What all the tasks of a proxy share, and what those of one connection share.

use std::{
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
};

use http::HeaderValue;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use crate::{
    application::Application,
    config::Config,
    gate::{Gate, Ticket},
    limits::Limit,
    metrics::Metrics,
    peers::Peers,
};

/// What all the tasks of a proxy share.
pub struct Context {
    pub config: Config,
    pub gate: Gate,
    /// A proxy that only routes has no application.
    pub application: Option<Application>,
    pub peers: Peers,
    pub metrics: Metrics,

    pub connections: Limit,
    pub requests: Limit,
    pub waiting: Limit,
    pub buffered_bytes: Limit,
    /// Counts the connections that may still have the end of a response to send. It limits nothing.
    pub unsent: Limit,

    /// How many requests have come, other than for local paths. Probes must not keep a stopping
    /// proxy alive.
    pub keyed_requests: AtomicU64,
    /// Cancelled when the proxy begins to stop.
    pub stopping: CancellationToken,
    /// The same, in a form that each request can read without a lock.
    pub is_stopping: AtomicBool,
}

/// One connection from a client or a peer. Every task that works for it has a reference.
pub struct Client {
    pub context: Arc<Context>,
    /// The client's IP address, for `X-Forwarded-For`.
    pub address: HeaderValue,
    /// How many requests have come. This is also the number of the last one.
    pub requests_begun: AtomicU64,
    /// Under HTTP/1, the number of the last request whose body was read whole on its arrival.
    pub last_read_whole: AtomicU64,
}

impl Client {
    pub fn new(context: Arc<Context>, address: IpAddr) -> Self {
        let address = address.to_canonical().to_string();
        Self {
            context,
            address: HeaderValue::try_from(address).expect("an address is plain text"),
            requests_begun: AtomicU64::new(0),
            last_read_whole: AtomicU64::new(0),
        }
    }

    /// Counts a request, and returns its number.
    pub fn begin_request(&self) -> u64 {
        self.requests_begun.fetch_add(1, Ordering::Relaxed) + 1
    }

    /// Notes that nothing of the last request is left to read.
    pub fn record_read_whole(&self) {
        let number = self.requests_begun.load(Ordering::Relaxed);
        self.last_read_whole.store(number, Ordering::Relaxed);
    }
}

impl Context {
    pub fn new(config: Config, gate: Gate) -> Self {
        Self {
            gate,
            application: config.application.clone().map(Application::new),
            peers: Peers::new(config.peer_port),
            metrics: Metrics::default(),
            connections: Limit::new(config.max_connections),
            requests: Limit::new(config.max_requests),
            waiting: Limit::new(config.max_waiting),
            buffered_bytes: Limit::new(config.max_buffered_bytes),
            unsent: Limit::new(usize::MAX),
            keyed_requests: AtomicU64::new(0),
            stopping: CancellationToken::new(),
            is_stopping: AtomicBool::new(false),
            config,
        }
    }

    /// Returns when a stream must be closed: a grace after its key has begun to move or the proxy
    /// to stop, or at once if the Lease is lost. A stream that this pod's application serves has a
    /// ticket.
    pub async fn time_to_close_stream(&self, ticket: Option<&Ticket>) {
        let Some(ticket) = ticket else {
            self.stopping.cancelled().await;
            sleep(self.config.stream_grace).await;
            return;
        };
        tokio::select! {
            () = self.gate.key_moving(ticket) => {}
            () = self.stopping.cancelled() => {}
        }
        tokio::select! {
            () = sleep(self.config.stream_grace) => {}
            () = self.gate.lease_lost() => {}
        }
    }
}
