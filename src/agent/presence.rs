//! Keeps the pod in the ring while the application is alive, and takes it out again.
//!
//! The application shows that it is alive by asking, or by answering the proxy.
//!
//! The worker is paused and resumed under the state's lock, together with the change of the state
//! that calls for it. Otherwise two requests could give their commands in the wrong order, and leave
//! a live application with a paused worker. Only stopping pauses it outside the lock, which is safe
//! because nothing resumes a worker once the agent is stopping.

use std::time::Duration;

use shardring_proxy::Health;
use shardring_worker::{View, now};
use tokio::time::{sleep, timeout};

use super::{
    answer::AcknowledgesHeader,
    service::{Agent, AgentProxy},
    state::ApplicationState,
    views::{has_holding, is_immediate, lease_duration},
};

/// The longest time between two checks of whether the application has stopped asking.
const HEARTBEAT_CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// The time between those checks when the heartbeat has expired, and only an open long poll shows
/// that the application is still there.
const HEARTBEAT_CHECK_INTERVAL_DURING_POLL: Duration = Duration::from_millis(100);
/// How long a request waits for the worker to resume, under Immediate handoff.
const RESUME_TIMEOUT: Duration = Duration::from_secs(1);
/// How long `/v1/leave` waits for the Lease to be given up.
const LEAVE_TIMEOUT: Duration = Duration::from_secs(3);

impl Agent {
    /// Records that the application is alive, and resumes the worker if it was paused.
    pub async fn record_heartbeat(&self, acknowledges: AcknowledgesHeader) {
        if self.route_only {
            return;
        }
        let view = self.worker.view();
        self.state.update(|state| {
            // Without the header, the request may be only someone's look at the assignment.
            state.follows_ranges |= acknowledges == AcknowledgesHeader::Yes;
            self.renew_heartbeat(state, &view);
        });

        // Under Immediate handoff the worker needs no Lease, and has its ranges as soon as it has
        // resumed. A short wait for that lets even the application's first answer show them.
        if is_immediate(&view) {
            let resumed = self.worker.view_when(|view| view.ranges().is_some());
            let _ = timeout(RESUME_TIMEOUT, resumed).await;
        }
    }

    fn renew_heartbeat(&self, state: &mut ApplicationState, view: &View) {
        if state.stopping {
            return;
        }
        if state.heartbeat.is_none() && !state.is_draining {
            self.worker.resume();
        }
        let heartbeat = state.heartbeat.get_or_insert_default();
        if has_holding(view) {
            heartbeat.extend_to(view.deadline());
        } else {
            heartbeat.record_request_without_holding(now());
        }
    }

    /// Leaves the ring at once, because the application has stopped all work.
    pub async fn leave(&self) {
        self.state.update_and_notify(|state| {
            state.record_leave();
            self.follow_departure(state);
        });
        // The pod may end as soon as the application has its reply. Waiting here lets the worker
        // give up its Lease first, so that the next owners need not wait for the Lease to expire.
        let _ = timeout(LEAVE_TIMEOUT, self.worker.view_when(View::has_left)).await;
    }

    /// Leaves the ring for good, once the application has left or its answers have expired.
    pub async fn stop(&self) {
        // The application must not be told to stop while it still has requests.
        if let Some(proxy) = &self.proxy {
            self.drain_requests(proxy).await;
        }
        self.state.update_and_notify(|state| {
            state.heartbeat = None;
            state.stopping = true;
        });
        self.worker.leave().await;
    }

    /// Passes no more requests to the application, and waits for those that it has.
    async fn drain_requests(&self, proxy: &AgentProxy) {
        proxy.proxy.begin_to_stop();
        self.state.update(|state| state.is_draining = true);
        // Leaving begins at once, so that one slow request does not keep the other shards without an
        // owner, and `releaseTimeoutSeconds` limits the wait for a handler that hangs.
        if has_holding(&self.worker.view()) {
            self.worker.pause();
        }
        proxy.gate.close().await;
    }

    /// Pauses the worker whenever the application has stopped asking. It never returns.
    pub async fn monitor_heartbeat(&self) {
        loop {
            let was_asking = self.state.read().heartbeat.is_some();
            let next_check = self
                .state
                .update(|state| self.pause_if_heartbeat_expired(state));
            // A warm-up stops waiting for an application that only answers the proxy.
            if was_asking && self.state.read().heartbeat.is_none() {
                self.state.notify();
            }
            sleep(next_check).await;
        }
    }

    /// Pauses the worker if the application has stopped asking. Returns how soon to check again.
    fn pause_if_heartbeat_expired(&self, state: &mut ApplicationState) -> Duration {
        let view = self.worker.view();
        let Some(heartbeat) = &state.heartbeat else {
            return HEARTBEAT_CHECK_INTERVAL;
        };
        // An Immediate ring has no Lease to give up. The checks go on all the same, because the
        // ring can be deleted and made again as Exclusive at any time.
        if is_immediate(&view) {
            return HEARTBEAT_CHECK_INTERVAL;
        }
        let expires_at = heartbeat.expires_at(lease_duration(&view));
        let time_left = expires_at.saturating_sub(now());
        if !time_left.is_zero() {
            return time_left.min(HEARTBEAT_CHECK_INTERVAL);
        }
        if state.open_polls > 0 {
            return HEARTBEAT_CHECK_INTERVAL_DURING_POLL;
        }

        state.forget_application();
        if !state.wants_ranges() {
            tracing::warn!("the application has stopped asking, so its ranges are given up");
        }
        self.follow_departure(state);
        HEARTBEAT_CHECK_INTERVAL
    }

    /// Drops what an application that has left or stopped asking had said. The worker is paused,
    /// unless the proxy keeps the pod in the ring.
    fn follow_departure(&self, state: &mut ApplicationState) {
        if !state.wants_ranges() {
            self.worker.pause();
        }
        self.worker.report_trouble(None);
        self.forget_acquired(state);
    }

    /// Keeps the pod in the ring for as long as the application answers the proxy.
    pub fn record_health(&self, previous: Health, health: Health) {
        let Some(proxy) = &self.proxy else {
            return;
        };
        // Under Immediate handoff, leaving would not move the keys, and would only stop their
        // requests.
        let is_answering = health == Health::Answering || is_immediate(&self.worker.view());
        let has_ended = health == Health::Down && previous != Health::Down;
        self.state.update(|state| {
            let wanted_ranges = state.wants_ranges();
            state.answers_proxy = is_answering && !proxy.waits_for_acquire;
            if has_ended {
                // Whatever listens next is a new process, with none of the old one's state.
                state.follows_ranges = false;
                self.forget_acquired(state);
            }
            match (wanted_ranges, state.wants_ranges()) {
                (false, true) => self.worker.resume(),
                (true, false) => self.worker.pause(),
                _ => {}
            }
        });
        if has_ended {
            self.state.notify();
        }
    }

    /// Records a sign that the application is being replaced by a process that has acquired nothing.
    pub fn record_possible_restart(&self) {
        self.state
            .update_and_notify(|state| self.forget_acquired(state));
    }
}
