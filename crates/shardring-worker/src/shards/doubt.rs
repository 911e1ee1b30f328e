//! Cancels every call when the Lease comes into doubt.
//!
//! A thread does this, and not a task. The calls share the application's runtime, and if they block
//! it, no task runs: the Lease is not renewed, and a task could not cancel them either.

use std::{
    sync::{Arc, Mutex, MutexGuard, Weak},
    thread,
    time::Duration,
};

use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use crate::{clock::now, view::View};

/// The Lease's clock counts a suspend of the machine, and a sleep does not. So no sleep is longer.
const LONGEST_SLEEP: Duration = Duration::from_millis(100);

/// Has a token that is cancelled when the Lease comes into doubt. Its thread ends with it.
pub struct DoubtAlarm {
    token: Arc<Mutex<CancellationToken>>,
}

impl DoubtAlarm {
    pub fn start(views: watch::Receiver<View>) -> Self {
        let token = Arc::default();
        let weak_token = Arc::downgrade(&token);
        thread::spawn(move || watch_the_clock(&views, &weak_token));
        Self { token }
    }

    /// Returns the present token, of which each task's own token is a child.
    pub fn token(&self) -> CancellationToken {
        lock(&self.token).clone()
    }

    /// Replaces the token if it has been cancelled. Call this only while the Lease is sure.
    pub fn rearm(&self) {
        let mut token = lock(&self.token);
        if token.is_cancelled() {
            *token = CancellationToken::new();
        }
    }
}

fn watch_the_clock(views: &watch::Receiver<View>, token: &Weak<Mutex<CancellationToken>>) {
    while let Some(token) = token.upgrade() {
        // The token is taken before the view is read. A view from before a new holding can then
        // never cancel the token that was made for that holding.
        let present_token = lock(&token).clone();
        let time_left = views.borrow().in_doubt_from().saturating_sub(now());
        if time_left.is_zero() {
            present_token.cancel();
            thread::sleep(LONGEST_SLEEP);
        } else {
            thread::sleep(time_left.min(LONGEST_SLEEP));
        }
    }
}

fn lock(token: &Mutex<CancellationToken>) -> MutexGuard<'_, CancellationToken> {
    token.lock().expect("no holder of the lock panics")
}
