//! The settings of a proxy. The agent's flags describe each one, and have the defaults.

use std::time::Duration;

use crate::{
    key::KeySource,
    limits::CLIENT_STALL,
    pattern::{PathPattern, has_dot_segment},
};

/// The settings of a proxy. Begin with the default, and set every field that has a flag.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Config {
    /// The application's host and port. A proxy that only routes has none.
    pub application: Option<String>,
    /// The version of HTTP to speak to the application, if it is not the client's.
    pub application_protocol: Option<Protocol>,
    /// The port of the other pods' proxies.
    pub peer_port: u16,
    /// Where a request's key is looked for, in order.
    pub keys: Vec<KeySource>,
    /// The paths that this pod's application serves without a key.
    pub local_paths: Vec<PathPattern>,
    /// The paths whose requests are streams even before they have a response.
    pub stream_paths: Vec<PathPattern>,
    /// How long a request waits for its key to have an owner.
    pub wait_timeout: Duration,
    /// How long a stream goes on once its key is moving, or the proxy is stopping.
    pub stream_grace: Duration,
    /// How long a request that was broken off still keeps its key from moving.
    pub cancel_grace: Duration,
    /// How long a stopping proxy must have had no request before it ends.
    pub quiet_time: Duration,
    /// How long a client may stall in a body, if not the usual time. There is no flag for this.
    pub client_stall: Option<Duration>,
    /// The most connections from clients and peers.
    pub max_connections: usize,
    /// The most requests and streams at one time.
    pub max_requests: usize,
    /// The most requests that wait for an owner.
    pub max_waiting: usize,
    /// The most bytes of requests' bodies that are kept for sending again.
    pub max_buffered_bytes: usize,
}

impl Config {
    /// Whether this pod's application serves a path without a key.
    pub(crate) fn is_local(&self, path: &str) -> bool {
        let mut patterns = self.local_paths.iter();
        patterns.any(|pattern| pattern.matches(path)) && !has_dot_segment(path)
    }

    pub(crate) fn client_stall(&self) -> Duration {
        self.client_stall.unwrap_or(CLIENT_STALL)
    }
}

/// A version of HTTP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Protocol {
    /// HTTP/1.1.
    Http1,
    /// HTTP/2 without TLS.
    Http2,
}
