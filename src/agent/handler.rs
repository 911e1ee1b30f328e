//! The worker's handler, which makes each release wait for the application.
//!
//! An answer says "these ranges are yours until this deadline". So a range is released only when
//! the application says that it has stopped, or when every answer that showed the range as owned
//! has expired. If the application is known to post `/v1/released`, the answers that show the range
//! as `releasing` must have expired too.
//!
//! With a proxy, all of that begins only when the range's requests have ended.

use std::time::Duration;

use shardring_proxy::Gate;
use shardring_worker::{BoxError, Grant, Handler, Release, Span, now};
use tokio::time::timeout;

use super::{
    shown::{Shown, record_move, wait_for_shown},
    state::{ApplicationState, SharedState},
    views::generation_of,
};

/// Follows the pod's ranges on behalf of the application.
pub struct AgentHandler {
    state: SharedState,
    gate: Option<Gate>,
}

/// How the wait for the application to stop on a range has ended.
#[derive(PartialEq)]
enum WaitOutcome {
    /// The application posted `/v1/released` for the whole range, or posted `/v1/leave`.
    Acknowledged,
    /// Every answer that the application could still be acting on has expired.
    AnswersExpired,
}

impl Handler for AgentHandler {
    /// Succeeds at once. The application learns of a new range from its next answer, and does its
    /// own preparing.
    async fn acquire(&self, _: &Grant) -> Result<(), BoxError> {
        Ok(())
    }

    async fn release(&self, release: &Release) {
        if let Some(gate) = &self.gate {
            self.wait_for_requests(gate, release).await;
        }
        let began_at = now();
        let outcome = self.wait_until_stopped(release).await;
        if outcome == WaitOutcome::AnswersExpired && release.is_planned() {
            self.stop_expecting_released_if_missed(began_at);
        }
    }

    async fn warm(&self, incoming: &Span) {
        let mut changes = self.state.subscribe();
        let is_warm = |state: &ApplicationState| {
            // An application that only serves the proxy's requests has nothing to warm up.
            (self.gate.is_some() && state.heartbeat.is_none())
                || state.warm.covers(incoming.range(), incoming.generation())
        };
        let _ = changes.wait_for(is_warm).await;
    }
}

impl AgentHandler {
    pub fn new(state: SharedState, gate: Option<Gate>) -> Self {
        Self { state, gate }
    }

    /// Waits until a range has no requests, and no later answer can show it as owned.
    async fn wait_for_requests(&self, gate: &Gate, release: &Release) {
        self.state
            .update_and_notify(|state| record_move(state, gate.worker().view()));

        // An application with a valid answer may be working on shards that have no requests.
        let release_unless_promised = |idle| {
            if !self.state.read().has_valid_answer() {
                release.stopped(idle);
            }
        };
        gate.wait_for_requests(release, release_unless_promised)
            .await;

        // The application may still be shown an earlier view, for the sake of another range.
        let shows_the_loss = |_: &ApplicationState, shown: &Shown| {
            let shows_the_move = generation_of(&shown.view) >= release.generation();
            !shown.is_held_back || (release.is_planned() && shows_the_move)
        };
        wait_for_shown(&self.state, gate, shows_the_loss).await;
    }

    /// Waits until the application cannot be working on a range any more.
    async fn wait_until_stopped(&self, release: &Release) -> WaitOutcome {
        let mut changes = self.state.subscribe();
        // The worker changes its view before it calls `release`, so no later answer shows this
        // range as owned. That is why this time is read only once: later answers extend it, but
        // only for the sake of other ranges.
        let owned_until = self.state.read().owned_until;
        let previous_leave_count = self.state.read().leave_count;

        // New answers can extend the wait for an acknowledgement, so the deadline is worked out
        // again each time that it is reached.
        loop {
            let deadline = owned_until.max(acknowledgement_deadline(&self.state.read(), release));
            let time_left = deadline.saturating_sub(now());
            if time_left.is_zero() {
                return WaitOutcome::AnswersExpired;
            }
            let acknowledged = changes.wait_for(|state| {
                if state.leave_count > previous_leave_count {
                    return true;
                }
                forward_released_ranges(state, release) == Progress::AllReleased
            });
            if timeout(time_left, acknowledged).await.is_ok() {
                return WaitOutcome::Acknowledged;
            }
        }
    }

    /// Stops expecting `/v1/released`, if a release that began at this time waited for it in vain.
    ///
    /// The application may have restarted as a program that never posts it. If the agent went on
    /// expecting it, every later move would cost the pod its Lease.
    fn stop_expecting_released_if_missed(&self, release_began_at: Duration) {
        let was_expected = self.state.read().awaits_released_until > release_began_at;
        if was_expected {
            self.state
                .update_and_notify(|state| state.posts_released = false);
        }
    }
}

/// Returns the time until which the application is expected to say that it has stopped on a range.
fn acknowledgement_deadline(state: &ApplicationState, release: &Release) -> Duration {
    if release.is_planned() {
        return state.awaits_released_until.max(state.awaits_leave_until);
    }
    state.awaits_leave_until
}

/// How much of one release the application has acknowledged.
#[derive(PartialEq)]
enum Progress {
    AllReleased,
    Incomplete,
}

/// Tells the worker how much of a range the application has released, so that this much can move
/// before the rest.
fn forward_released_ranges(state: &ApplicationState, release: &Release) -> Progress {
    // An acknowledgement covers only what its generation showed as `releasing`, and only a planned
    // move is shown so.
    if !release.is_planned() {
        return Progress::Incomplete;
    }
    let released = state.released.within(release.range(), release.generation());
    for range in released.iter() {
        release.stopped(range);
    }
    if released.gaps(release.range()).is_empty() {
        Progress::AllReleased
    } else {
        Progress::Incomplete
    }
}
