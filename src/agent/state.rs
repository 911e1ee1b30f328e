//! What the agent has told the application, and what the application has said back.
//!
//! The routes write this state, and the worker's handler reads it to learn when a range may go.
//! Every time in it is on the clock of [`now`].

use std::{collections::BTreeMap, time::Duration};

use shardring_worker::{View, now};
use tokio::sync::watch;

use super::acknowledgements::{Released, Warm};

/// All that the agent knows about its application.
#[derive(Default)]
pub struct ApplicationState {
    /// The application's requests, while it keeps making them. Without them the worker is paused.
    pub heartbeat: Option<Heartbeat>,
    /// How many long polls are waiting at the moment.
    pub open_polls: usize,
    /// Whether the agent has been told to stop.
    pub stopping: bool,
    /// Whether the application has posted `/v1/released` without a `Shardring-Acknowledges` header.
    /// If so, it is expected to acknowledge later moves too.
    pub posts_released: bool,
    /// How often the application has posted `/v1/leave`. Each time cancels all previous answers.
    pub leave_count: u64,
    /// When the last answer that showed any range as owned expires.
    pub owned_until: Duration,
    /// Until when a planned move waits for `/v1/released`. Each answer that shows a move to an
    /// application that acknowledges extends this time.
    pub awaits_released_until: Duration,
    /// Until when a stopping agent waits for `/v1/leave`. Each answer that asks the application to
    /// leave extends this time.
    pub awaits_leave_until: Duration,
    pub released: Released,
    pub warm: Warm,
    /// Whether the proxy finds that the application answers, and may keep the pod in the ring for it.
    pub answers_proxy: bool,
    /// Whether the application has shown that it follows its ranges itself. The proxy then leaves it
    /// to the application to stay in the ring, until the application has ended.
    pub follows_ranges: bool,
    /// With a proxy, the newest view that the application may have been shown.
    pub last_shown: View,
    /// The views after `last_shown` in which moves began, by generation.
    pub moves_to_show: BTreeMap<u64, View>,
    /// How often the proxy has forgotten what the application had acquired.
    pub forgotten_count: u64,
    /// Whether the proxy has been told to stop. `stopping` follows once its requests have ended.
    pub is_draining: bool,
}

impl ApplicationState {
    /// Whether the worker should be in the ring.
    pub fn wants_ranges(&self) -> bool {
        if self.stopping || self.is_draining {
            return false;
        }
        self.heartbeat.is_some() || (self.answers_proxy && !self.follows_ranges)
    }

    /// Whether a release would have to wait for the application at this moment.
    pub fn has_valid_answer(&self) -> bool {
        let awaits_until = self.awaits_released_until.max(self.awaits_leave_until);
        now() < self.owned_until.max(awaits_until)
    }

    /// Treats the application as gone. The next request may come from another program, so that one
    /// is not expected to post `/v1/released`.
    pub fn forget_application(&mut self) {
        self.heartbeat = None;
        self.posts_released = false;
    }

    /// Records that the application has stopped all work, so that no release has to wait for a
    /// previous answer to expire.
    pub fn record_leave(&mut self) {
        self.forget_application();
        self.follows_ranges = true;
        self.leave_count += 1;
        self.owned_until = Duration::ZERO;
        self.awaits_released_until = Duration::ZERO;
        self.awaits_leave_until = Duration::ZERO;
    }
}

/// The evidence that the application is alive. Each request for the assignment or for a key's owner
/// renews it, and it expires when those requests stop.
#[derive(Default)]
pub struct Heartbeat {
    /// The latest deadline that the worker's holding has had at the time of a request.
    deadline: Duration,
    /// When the application last asked while the worker had no holding, and so no deadline.
    asked_without_holding_at: Option<Duration>,
}

impl Heartbeat {
    /// Records a request that was made while the holding had this deadline.
    pub fn extend_to(&mut self, deadline: Duration) {
        self.deadline = self.deadline.max(deadline);
    }

    /// Records a request that was made while the worker had no holding.
    pub fn record_request_without_holding(&mut self, now: Duration) {
        self.asked_without_holding_at = Some(now);
    }

    /// Returns the time by which the application must ask again, in a ring with this Lease.
    pub fn expires_at(&self, lease: Duration) -> Duration {
        let Some(asked_at) = self.asked_without_holding_at else {
            return self.deadline;
        };
        // The application gets as much time as a new holding would have given it. A holding's
        // deadline is nine tenths of the Lease after its renewal.
        let holding_duration = lease * 9 / 10;
        self.deadline.max(asked_at + holding_duration)
    }
}

/// The [`ApplicationState`] behind a lock, with a way to wait for it to change. All clones share
/// the one state.
#[derive(Clone, Default)]
pub struct SharedState {
    sender: watch::Sender<ApplicationState>,
}

impl SharedState {
    /// Locks the state for reading.
    pub fn read(&self) -> watch::Ref<'_, ApplicationState> {
        self.sender.borrow()
    }

    /// Returns a receiver that is woken by each [`Self::update_and_notify`].
    pub fn subscribe(&self) -> watch::Receiver<ApplicationState> {
        self.sender.subscribe()
    }

    /// Changes the state under its lock, and wakes the calls that are waiting.
    pub fn update_and_notify(&self, change: impl FnOnce(&mut ApplicationState)) {
        self.sender.send_modify(change);
    }

    /// Wakes the calls that are waiting, after a change that was made with [`Self::update`].
    pub fn notify(&self) {
        self.update_and_notify(|_| {});
    }

    /// Changes the state under its lock, and wakes nobody. Most requests use this, because they
    /// cannot end any wait.
    pub fn update<T>(&self, change: impl FnOnce(&mut ApplicationState) -> T) -> T {
        let mut result = None;
        self.sender.send_if_modified(|state| {
            result = Some(change(state));
            // Reporting the state as unmodified is what keeps the receivers asleep.
            false
        });
        result.expect("the closure has run")
    }
}
