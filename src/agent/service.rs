//! The operations behind the agent's routes, and the check that the application is alive.
//!
//! The worker is paused and resumed under the state's lock, together with the change of the
//! heartbeat that calls for it. Otherwise two requests could give their commands in the wrong
//! order, and leave a live application with a paused worker. Only stopping pauses it outside the
//! lock, which is safe because nothing resumes a worker once the agent is stopping.

use std::time::Duration;

use shardring_core::{RangeSet, Ranges};
use shardring_proxy::{Gate, Health, Proxy};
use shardring_worker::{View, Worker, now};
use tokio::time::{sleep, timeout};

use super::{
    acknowledgements::ReleaseScope,
    answer::{AcknowledgesHeader, Answer},
    shown::choose_view,
    state::{ApplicationState, SharedState},
    views::{has_holding, is_immediate, is_newer_than, lease_duration, releasing_ranges},
};

/// The longest time between two checks of whether the application has stopped asking.
const HEARTBEAT_CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// The time between those checks when the heartbeat has expired, and only an open long poll shows
/// that the application is still there.
const HEARTBEAT_CHECK_INTERVAL_DURING_POLL: Duration = Duration::from_millis(100);
/// A stopping agent answers a long poll this soon, because an application may be able to post
/// `/v1/leave` only between two requests.
const LONG_POLL_WHILE_STOPPING: Duration = Duration::from_millis(100);
/// How long a request waits for the worker to resume, under Immediate handoff.
const RESUME_TIMEOUT: Duration = Duration::from_secs(1);
/// How long `/v1/leave` waits for the Lease to be given up.
const LEAVE_TIMEOUT: Duration = Duration::from_secs(3);

/// A running agent. Clones are cheap, and each request gets one.
#[derive(Clone)]
pub struct Agent {
    pub worker: Worker,
    pub state: SharedState,
    /// Whether the agent only finds the owners of keys, and never owns any.
    pub route_only: bool,
    pub proxy: Option<AgentProxy>,
}

/// An agent's proxy.
#[derive(Clone)]
pub struct AgentProxy {
    pub proxy: Proxy,
    pub gate: Gate,
    /// Whether requests wait until the application has acquired their ranges.
    pub waits_for_acquire: bool,
}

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
        if state.heartbeat.is_none() {
            self.worker.resume();
        }
        let heartbeat = state.heartbeat.get_or_insert_default();
        if has_holding(view) {
            heartbeat.extend_to(view.deadline());
        } else {
            heartbeat.record_request_without_holding(now());
        }
    }

    /// Waits until the assignment's generation passes `after`, or the Lease is renewed or lost. It
    /// waits for at most a third of the Lease, which is the time between two renewals.
    pub async fn long_poll(&self, after: u64) {
        let _open_poll = OpenPoll::new(self);
        let first_view = self.worker.view();
        let stopping = self.state.read().stopping;
        let longest_wait = if stopping {
            LONG_POLL_WHILE_STOPPING
        } else {
            lease_duration(&first_view) / 3
        };
        let _ = timeout(longest_wait, self.wait_for_news(after, &first_view)).await;
    }

    async fn wait_for_news(&self, after: u64, first_view: &View) {
        let has_new_deadline = |view: &View| view.deadline() != first_view.deadline();
        self.worker
            .view_when(|view| is_newer_than(view, after) || has_new_deadline(view))
            .await;

        // The new assignment may be one that the application cannot be shown yet.
        let Some(gate) = self.gate() else {
            return;
        };
        let mut requests_ended = gate.changes();
        loop {
            let shown = self
                .state
                .update(|state| choose_view(state, self.worker.view(), Some(gate)));
            if !shown.is_held_back || is_newer_than(&shown.view, after) {
                return;
            }
            tokio::select! {
                _ = requests_ended.changed() => {}
                _ = self.worker.view_when(has_new_deadline) => return,
            }
        }
    }

    pub fn gate(&self) -> Option<&Gate> {
        Some(&self.proxy.as_ref()?.gate)
    }

    /// Takes the worker's current view as an answer, and records how long releases must wait for
    /// it.
    pub fn issue_answer(&self, acknowledges: AcknowledgesHeader) -> Answer {
        // The view must be taken under the state's lock. A release starts after the view has
        // changed, and then reads the state. So either this answer is on record before the release
        // reads, or its view already lacks the range. With the view taken outside the lock, an
        // answer could show a range whose release had not waited for it.
        self.state.update(|state| {
            let shown = choose_view(state, self.worker.view(), self.gate());
            Answer::issue(state, shown.view, self.worker.uid(), acknowledges)
        })
    }

    /// Returns the ranges that `/v1/assignment` shows with an answer, and records which of them are
    /// incoming, so that a later `/v1/warm` can be matched with them.
    pub fn show_ranges(&self, answer: &Answer) -> Ranges {
        let ranges = answer.visible_ranges(self.worker.uid());
        if let Some(lookup) = answer.view.lookup() {
            let generation = lookup.table().generation;
            let incoming: RangeSet = ranges.incoming.keys().copied().collect();
            self.state
                .update(|state| state.warm.record_shown(generation, &incoming));
        }
        ranges
    }

    /// Records that the application has stopped on what a generation showed as `releasing`.
    pub fn record_released(
        &self,
        generation: u64,
        scope: ReleaseScope,
        acknowledges: AcknowledgesHeader,
    ) {
        self.state.update_and_notify(|state| {
            let view = self.worker.view();
            let releasing = match releasing_ranges(&view, self.worker.uid()) {
                Some(ranges) => ranges.keys().copied().collect(),
                None => RangeSet::default(),
            };
            state.released.record(generation, scope, &releasing);
            if acknowledges == AcknowledgesHeader::Absent {
                state.posts_released = true;
            }
        });
    }

    /// Records that the application is ready for what a generation showed as `incoming`.
    pub fn record_warm(&self, generation: u64) {
        self.state
            .update_and_notify(|state| state.warm.record(generation));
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
        if let Some(AgentProxy { proxy, gate, .. }) = &self.proxy {
            proxy.begin_to_stop();
            gate.close().await;
        }
        self.state.update(|state| {
            state.heartbeat = None;
            state.stopping = true;
        });
        self.worker.leave().await;
    }

    /// Pauses the worker whenever the application has stopped asking. It never returns.
    pub async fn monitor_heartbeat(&self) {
        loop {
            let next_check = self
                .state
                .update(|state| self.pause_if_heartbeat_expired(state));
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
    fn follow_departure(&self, state: &ApplicationState) {
        if !state.wants_ranges() {
            self.worker.pause();
        }
        self.worker.report_trouble(None);
        if let Some(gate) = self.gate() {
            gate.forget_acquired();
        }
    }

    /// Keeps the pod in the ring for as long as the application answers the proxy.
    pub fn record_health(&self, previous: Health, health: Health) {
        let Some(proxy) = &self.proxy else {
            return;
        };
        // Under Immediate handoff, leaving would not move the keys, and would only stop their requests.
        let is_answering = health == Health::Answering || is_immediate(&self.worker.view());
        self.state.update(|state| {
            let wanted_ranges = state.wants_ranges();
            state.answers_proxy = is_answering && !proxy.waits_for_acquire;
            if health == Health::Down && previous != Health::Down {
                // Whatever listens next is a new process, with none of the old one's state.
                state.follows_ranges = false;
                proxy.gate.forget_acquired();
            }
            match (wanted_ranges, state.wants_ranges()) {
                (false, true) => self.worker.resume(),
                (true, false) => self.worker.pause(),
                _ => {}
            }
        });
    }
}

/// Counts a long poll as open until this is dropped, which also happens if the client hangs up.
struct OpenPoll<'a> {
    agent: &'a Agent,
}

impl<'a> OpenPoll<'a> {
    fn new(agent: &'a Agent) -> Self {
        agent.state.update(|state| state.open_polls += 1);
        Self { agent }
    }
}

impl Drop for OpenPoll<'_> {
    fn drop(&mut self) {
        let has_holding = has_holding(&self.agent.worker.view());
        self.agent.state.update(|state| {
            state.open_polls -= 1;
            // A holding can run out during a poll, as it does in an outage of the API server. The
            // application was asking until this moment, so it gets time to ask again.
            if !has_holding && let Some(heartbeat) = &mut state.heartbeat {
                heartbeat.record_request_without_holding(now());
            }
        });
    }
}
