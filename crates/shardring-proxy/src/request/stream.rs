//! A request's body that is passed on as it arrives, and whose beginning is kept for another attempt.

use std::{
    pin::Pin,
    sync::{Arc, Mutex, MutexGuard},
    task::{Context, Poll, Waker},
    time::Duration,
};

use bytes::Bytes;
use http::HeaderMap;
use hyper::body::{Body, Frame, Incoming};
use shardring_worker::BoxError;
use tokio::time::{Instant, sleep};

use crate::{
    headers::clean_trailers,
    limits::{KEPT_BODY_BYTES, Limit, Share},
};

/// The most kept bytes that are sent again in one frame.
const FRAME_BYTES: usize = 16 * 1024;
const STALL_CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// One reader of a body. A clone is a new reader, which starts at the beginning.
///
/// Only one reader is in use at a time. Once a later one has begun, an earlier one fails, so that
/// the connection of a refused attempt cannot take frames that the next attempt needs.
pub struct Stream {
    source: Arc<Mutex<Source>>,
    /// This reader's place in the order in which readers were made.
    number: usize,
    bytes_read: u64,
    has_read_trailers: bool,
}

struct Source {
    incoming: Incoming,
    /// The data that has been taken from the client, unless it is no longer kept.
    kept: Option<Kept>,
    /// Whether the request has a response, so that there will be no other attempt.
    is_answered: bool,
    /// Whether the reader in use may still need what is kept.
    is_being_resent: bool,
    bytes_taken: u64,
    trailers: Option<HeaderMap>,
    has_ended: bool,
    was_broken_off: bool,
    /// Since when the client has been waited for.
    waiting_since: Option<Instant>,
    readers_made: usize,
    newest_reader: usize,
    /// A reader that must not read until its peer has accepted the request.
    held_back: Option<HeldBack>,
}

/// A copy of the data in one piece, so that tiny frames take no more memory than large ones.
struct Kept {
    data: Vec<u8>,
    share: Share,
}

struct HeldBack {
    reader: usize,
    waker: Option<Waker>,
}

/// Lets a reader that was held back begin.
#[derive(Clone)]
pub struct Acceptance {
    source: Arc<Mutex<Source>>,
    reader: usize,
}

/// Follows a body without reading it.
pub struct Progress {
    source: Arc<Mutex<Source>>,
}

fn lock(source: &Mutex<Source>) -> MutexGuard<'_, Source> {
    source.lock().expect("no holder of the lock panics")
}

impl Stream {
    pub fn new(incoming: Incoming, buffered_bytes: &Limit) -> Self {
        let source = Source {
            incoming,
            kept: Some(Kept {
                data: Vec::new(),
                share: buffered_bytes.empty_share(),
            }),
            is_answered: false,
            is_being_resent: false,
            bytes_taken: 0,
            trailers: None,
            has_ended: false,
            was_broken_off: false,
            waiting_since: None,
            readers_made: 1,
            newest_reader: 0,
            held_back: None,
        };
        Self {
            source: Arc::new(Mutex::new(source)),
            number: 0,
            bytes_read: 0,
            has_read_trailers: false,
        }
    }

    /// Whether all that was taken from the client is kept. If so, that stays true until
    /// this reader or a later one reads, because the earlier ones are stopped.
    pub fn can_be_resent(&self) -> bool {
        let mut source = lock(&self.source);
        source.newest_reader = source.newest_reader.max(self.number);
        source.waiting_since = None;
        source.is_being_resent = source.bytes_taken > 0;
        source.kept.is_some()
    }

    /// Makes this reader yield nothing until the returned value says so.
    pub fn hold_back(&mut self) -> Acceptance {
        lock(&self.source).held_back = Some(HeldBack {
            reader: self.number,
            waker: None,
        });
        Acceptance {
            source: self.source.clone(),
            reader: self.number,
        }
    }

    pub fn progress(&self) -> Progress {
        Progress {
            source: self.source.clone(),
        }
    }

    pub fn is_at_end(&self) -> bool {
        let source = lock(&self.source);
        source.has_ended
            && self.bytes_read == source.bytes_taken
            && self.has_read_trailers == source.trailers.is_some()
    }

    pub fn poll_frame(&mut self, cx: &mut Context) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let mut source = lock(&self.source);
        if self.number < source.newest_reader {
            return Poll::Ready(Some(Err("the request has been sent elsewhere".into())));
        }
        source.newest_reader = self.number;
        if let Some(held_back) = &mut source.held_back
            && held_back.reader == self.number
        {
            held_back.waker = Some(cx.waker().clone());
            return Poll::Pending;
        }

        let polled = if self.bytes_read < source.bytes_taken {
            Poll::Ready(Some(source.kept_data_from(self.bytes_read)))
        } else if let Some(trailers) = &source.trailers
            && !self.has_read_trailers
        {
            Poll::Ready(Some(Ok(Frame::trailers(trailers.clone()))))
        } else {
            source.poll_client(cx)
        };
        if let Poll::Ready(Some(Ok(frame))) = &polled {
            match frame.data_ref() {
                Some(data) => self.bytes_read += data.len() as u64,
                None => self.has_read_trailers = true,
            }
        }
        polled
    }
}

impl Clone for Stream {
    fn clone(&self) -> Self {
        let mut source = lock(&self.source);
        let number = source.readers_made;
        source.readers_made += 1;
        Self {
            source: self.source.clone(),
            number,
            bytes_read: 0,
            has_read_trailers: false,
        }
    }
}

impl Source {
    fn kept_data_from(&self, offset: u64) -> Result<Frame<Bytes>, BoxError> {
        let kept = self.kept.as_ref().ok_or("the body was not kept")?;
        let rest = &kept.data[offset as usize..];
        let length = rest.len().min(FRAME_BYTES);
        Ok(Frame::data(Bytes::copy_from_slice(&rest[..length])))
    }

    fn poll_client(&mut self, cx: &mut Context) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        // A reader that gets this far has read all that is kept.
        self.is_being_resent = false;
        if self.is_answered {
            self.kept = None;
        }
        if self.has_ended {
            return Poll::Ready(None);
        }
        let Poll::Ready(next) = Pin::new(&mut self.incoming).poll_frame(cx) else {
            self.waiting_since.get_or_insert_with(Instant::now);
            return Poll::Pending;
        };
        self.waiting_since = None;

        let mut frame = match next {
            Some(Ok(frame)) => frame,
            Some(Err(error)) => {
                // Another attempt would end at this point, and make the body look complete.
                self.kept = None;
                self.was_broken_off = true;
                return Poll::Ready(Some(Err(error.into())));
            }
            None => {
                self.has_ended = true;
                return Poll::Ready(None);
            }
        };
        if let Some(trailers) = frame.trailers_mut() {
            clean_trailers(trailers);
            self.trailers = Some(trailers.clone());
        }
        if let Some(data) = frame.data_ref() {
            self.bytes_taken += data.len() as u64;
            self.keep(data);
        }
        self.has_ended = frame.is_trailers() || self.incoming.is_end_stream();
        Poll::Ready(Some(Ok(frame)))
    }

    /// Keeps data if there is room for it, and otherwise lets all the data go.
    fn keep(&mut self, data: &[u8]) {
        let Some(kept) = &mut self.kept else {
            return;
        };
        if kept.data.len() + data.len() > KEPT_BODY_BYTES || !kept.share.try_grow(data.len()) {
            self.kept = None;
            return;
        }
        kept.data.extend_from_slice(data);
    }
}

impl Acceptance {
    pub fn accept(&self) {
        let mut source = lock(&self.source);
        let held_back = source.held_back.take_if(|held| held.reader == self.reader);
        if let Some(waker) = held_back.and_then(|held| held.waker) {
            waker.wake();
        }
    }
}

impl Progress {
    /// Whether the client may still send more.
    pub fn is_open(&self) -> bool {
        !lock(&self.source).has_ended
    }

    /// Whether the client has gone in the middle of the body.
    pub fn was_broken_off(&self) -> bool {
        lock(&self.source).was_broken_off
    }

    /// Says that the request has a response, so that its body need not be kept any longer.
    pub fn stop_keeping(&self) {
        let mut source = lock(&self.source);
        source.is_answered = true;
        if !source.is_being_resent {
            source.kept = None;
        }
    }

    /// Returns once the client has been waited for too long.
    pub async fn stalled(&self, patience: Duration) {
        loop {
            sleep(STALL_CHECK_INTERVAL).await;
            let waiting_since = lock(&self.source).waiting_since;
            if waiting_since.is_some_and(|since| since.elapsed() >= patience) {
                return;
            }
        }
    }
}
