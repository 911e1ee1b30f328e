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
use tokio::time::{Instant, sleep};

use crate::{
    headers::clean_trailers,
    limits::{CLIENT_STALL, KEPT_BODY_BYTES, Limit, Share},
};

pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// What keeping a frame costs beyond its bytes. Without this, tiny frames could fill the memory.
const BYTES_PER_KEPT_FRAME: usize = 64;
const STALL_CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// One reader of a body. A clone is a new reader, which starts at the beginning.
///
/// Only one reader is in use at a time. Once a later one has begun, an earlier one fails, so that
/// the connection of a refused attempt cannot take frames that the next attempt needs.
pub struct Stream {
    source: Arc<Mutex<Source>>,
    /// This reader's place in the order in which readers were made.
    number: usize,
    frames_read: usize,
}

struct Source {
    incoming: Incoming,
    /// The frames that have been taken from the client, unless they are no longer kept.
    kept: Option<Kept>,
    /// Whether the request has a response, so that there will be no other attempt.
    is_answered: bool,
    frames_taken: usize,
    has_ended: bool,
    /// Since when the client has been waited for.
    waiting_since: Option<Instant>,
    readers_made: usize,
    newest_reader: usize,
    /// A reader that must not read until its peer has accepted the request.
    held_back: Option<HeldBack>,
}

struct Kept {
    frames: Vec<KeptFrame>,
    share: Share,
}

enum KeptFrame {
    Data(Bytes),
    Trailers(HeaderMap),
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
                frames: Vec::new(),
                share: buffered_bytes.empty_share(),
            }),
            is_answered: false,
            frames_taken: 0,
            has_ended: false,
            waiting_since: None,
            readers_made: 1,
            newest_reader: 0,
            held_back: None,
        };
        Self {
            source: Arc::new(Mutex::new(source)),
            number: 0,
            frames_read: 0,
        }
    }

    /// Whether every frame that was taken from the client is kept. If so, that stays true until
    /// this reader or a later one reads, because the earlier ones are stopped.
    pub fn can_be_resent(&self) -> bool {
        let mut source = lock(&self.source);
        source.newest_reader = source.newest_reader.max(self.number);
        source.waiting_since = None;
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
        source.has_ended && self.frames_read == source.frames_taken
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

        let polled = if self.frames_read < source.frames_taken {
            Poll::Ready(Some(source.kept_frame(self.frames_read)))
        } else {
            source.poll_client(cx)
        };
        if let Poll::Ready(Some(Ok(_))) = polled {
            self.frames_read += 1;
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
            frames_read: 0,
        }
    }
}

impl Source {
    fn kept_frame(&self, index: usize) -> Result<Frame<Bytes>, BoxError> {
        let kept = self.kept.as_ref().ok_or("the body was not kept")?;
        Ok(match &kept.frames[index] {
            KeptFrame::Data(data) => Frame::data(data.clone()),
            KeptFrame::Trailers(trailers) => Frame::trailers(trailers.clone()),
        })
    }

    fn poll_client(&mut self, cx: &mut Context) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        // The frames are let go only here, since a reader that gets this far has read them all.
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
                return Poll::Ready(Some(Err(error.into())));
            }
            None => {
                self.has_ended = true;
                return Poll::Ready(None);
            }
        };
        if let Some(trailers) = frame.trailers_mut() {
            clean_trailers(trailers);
        }
        self.frames_taken += 1;
        self.has_ended = self.incoming.is_end_stream();
        self.keep(&frame);
        Poll::Ready(Some(Ok(frame)))
    }

    /// Keeps a frame if there is room for it, and otherwise lets all the frames go.
    fn keep(&mut self, frame: &Frame<Bytes>) {
        let Some(kept) = &mut self.kept else {
            return;
        };
        let size = frame.data_ref().map_or(0, Bytes::len) + BYTES_PER_KEPT_FRAME;
        if kept.share.amount() + size > KEPT_BODY_BYTES || !kept.share.try_grow(size) {
            self.kept = None;
            return;
        }
        if let Some(data) = frame.data_ref() {
            // The data is copied, because it would otherwise keep a whole read buffer alive.
            kept.frames
                .push(KeptFrame::Data(Bytes::copy_from_slice(data)));
        } else if let Some(trailers) = frame.trailers_ref() {
            kept.frames.push(KeptFrame::Trailers(trailers.clone()));
        }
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

    /// Says that the request has a response, so that its body need not be kept any longer.
    pub fn stop_keeping(&self) {
        lock(&self.source).is_answered = true;
    }

    /// Returns once the client has been waited for too long.
    pub async fn stalled(&self) {
        loop {
            sleep(STALL_CHECK_INTERVAL).await;
            let waiting_since = lock(&self.source).waiting_since;
            if waiting_since.is_some_and(|since| since.elapsed() >= CLIENT_STALL) {
                return;
            }
        }
    }
}
