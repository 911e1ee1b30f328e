//! What the tests share.
//!
//! - `body`: bodies that a test sends piece by piece, and reads.
//! - `server`: a server that stands for an application or a peer.
//! - `client`: a client for either version of HTTP.
//! - `raw`: connections on which a test writes the bytes itself.
//! - `cluster`: a ring, and pods with proxies.

mod body;
mod client;
mod cluster;
mod raw;
mod server;

use std::time::Duration;

pub use shardring_proxy::Protocol::{self, Http1, Http2};
use tokio::time::{sleep, timeout};

pub use self::{body::*, client::*, cluster::*, raw::*, server::*};

/// A test fails if it has to wait this long for anything.
const TEST_TIMEOUT: Duration = Duration::from_secs(20);
/// A timer of this length never fires during a test.
pub const NEVER: Duration = Duration::from_secs(300);
pub const KIB: usize = 1024;
pub const PROTOCOLS: [Protocol; 2] = [Http1, Http2];

/// How a request reaches its key's owner.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Path {
    Direct,
    ThroughPeer,
}

pub const PATHS: [Path; 2] = [Path::Direct, Path::ThroughPeer];
pub const EVERY_WAY: [(Protocol, Path); 4] = [
    (Http1, Path::Direct),
    (Http1, Path::ThroughPeer),
    (Http2, Path::Direct),
    (Http2, Path::ThroughPeer),
];

#[track_caller]
pub fn with_timeout<T>(future: impl Future<Output = T>) -> impl Future<Output = T> {
    let caller = std::panic::Location::caller();
    async move {
        match timeout(TEST_TIMEOUT, future).await {
            Ok(value) => value,
            Err(_) => panic!("the test timed out at {caller}"),
        }
    }
}

#[track_caller]
pub fn wait_until(condition: impl Fn() -> bool) -> impl Future<Output = ()> {
    with_timeout(async move {
        while !condition() {
            sleep(Duration::from_millis(1)).await;
        }
    })
}
