//! The fixed limits, and a counter for the limits that can be set. `docs/proxy.md` states them all.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

const KIB: usize = 1024;

/// The most bytes in the headers of a request or a response.
pub const HEADER_BYTES: usize = 32 * KIB;
/// The most bytes that are buffered for one direction of an HTTP/1 connection or an HTTP/2 stream.
pub const BUFFER_BYTES: usize = 64 * KIB;
/// The largest body that is read whole before its request is sent on.
pub const WHOLE_BODY_BYTES: usize = 64 * KIB;
/// The most bytes that are kept of a body that is streamed.
///
/// HTTP/2's flow control lets a sender take only one window and two frames from a body before the
/// peer begins to read, which the peer does only once it has accepted the request. This is more, so
/// all that a peer can refuse has been kept.
pub const KEPT_BODY_BYTES: usize = 4 * BUFFER_BYTES;

/// The most streams on one HTTP/2 connection.
pub const STREAMS_PER_CONNECTION: usize = 100;
/// An HTTP/2 connection's window. It has room for every stream's, so that a stream that is not being
/// read cannot hold the others up, and it is the streams' windows that bound the bytes.
///
/// It is ten times that much because h2 derives from it how many tiny frames may be unread, and past
/// that closes the connection with all its streams. A few slow readers must not cause that.
pub const CONNECTION_WINDOW_BYTES: usize = 10 * STREAMS_PER_CONNECTION * BUFFER_BYTES;

/// How long a client may send nothing of a request's body, or read nothing of a response's. It is
/// less than the default `releaseTimeoutSeconds`, so a stalled client does not cost a pod its Lease.
pub const CLIENT_STALL: Duration = Duration::from_secs(30);
/// How long the application may go on with a request whose client has gone.
pub const ABANDONED_REQUEST: Duration = Duration::from_secs(60);

/// How long a client's connection is kept without a request. It is more than the minute for which
/// load balancers usually keep theirs, so they are the ones to close it.
pub const CLIENT_IDLE: Duration = Duration::from_secs(75);
/// How long an idle connection to a peer is kept. It is less than [`CLIENT_IDLE`].
pub const PEER_IDLE: Duration = Duration::from_secs(30);
/// How long an idle connection to the application is kept.
///
/// If the application closed a connection just as a request was sent, nobody could tell whether it
/// had seen the request, which would have to fail. Common servers wait at least two seconds.
pub const APPLICATION_IDLE: Duration = Duration::from_secs(1);
/// The most idle connections to one upstream.
pub const IDLE_CONNECTIONS: usize = 1024;

/// An amount of something that all requests draw on. Clones refer to the same one.
#[derive(Clone)]
pub struct Limit {
    most: usize,
    in_use: Arc<AtomicUsize>,
}

/// A part of a [`Limit`], which is given back when this is dropped.
pub struct Share {
    limit: Limit,
    amount: usize,
}

impl Limit {
    pub fn new(most: usize) -> Self {
        Self {
            most,
            in_use: Arc::default(),
        }
    }

    pub fn in_use(&self) -> usize {
        self.in_use.load(Ordering::Relaxed)
    }

    pub fn has_room_for(&self, amount: usize) -> bool {
        self.in_use() + amount <= self.most
    }

    /// Returns a share of nothing, which can grow.
    pub fn empty_share(&self) -> Share {
        Share {
            limit: self.clone(),
            amount: 0,
        }
    }

    /// Takes one, unless all are in use.
    pub fn try_take(&self) -> Option<Share> {
        let mut share = self.empty_share();
        if !share.try_grow(1) {
            return None;
        }
        Some(share)
    }

    /// Takes one even if all are in use, for work that has been admitted already.
    pub fn take(&self) -> Share {
        self.in_use.fetch_add(1, Ordering::Relaxed);
        Share {
            limit: self.clone(),
            amount: 1,
        }
    }
}

impl Share {
    /// Whether the share was taken from this limit.
    pub fn is_of(&self, limit: &Limit) -> bool {
        Arc::ptr_eq(&self.limit.in_use, &limit.in_use)
    }

    /// Adds to the share, and returns whether the limit allowed that.
    pub fn try_grow(&mut self, amount: usize) -> bool {
        let in_use = &self.limit.in_use;
        if in_use.fetch_add(amount, Ordering::Relaxed) + amount > self.limit.most {
            in_use.fetch_sub(amount, Ordering::Relaxed);
            return false;
        }
        self.amount += amount;
        true
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.limit.in_use.fetch_sub(self.amount, Ordering::Relaxed);
    }
}
