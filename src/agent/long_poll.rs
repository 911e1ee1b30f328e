//! Keeps a request for the assignment waiting until there is something new to answer.

use std::time::Duration;

use shardring_worker::{View, now};
use tokio::time::timeout;

use super::{
    answer::AcknowledgesHeader,
    service::Agent,
    shown::{Shown, wait_for_shown},
    state::ApplicationState,
    views::{has_holding, is_newer_than, lease_duration},
};

/// A stopping agent answers a long poll this soon, because an application may be able to post
/// `/v1/leave` only between two requests.
const LONG_POLL_WHILE_STOPPING: Duration = Duration::from_millis(100);

impl Agent {
    /// Waits until the assignment's generation passes `after`, or the Lease is renewed or lost. It
    /// waits for at most a third of the Lease, which is the time between two renewals.
    pub async fn long_poll(&self, after: u64, acknowledges: AcknowledgesHeader) {
        let mut open_poll = OpenPoll::new(self, acknowledges);
        let first_view = self.worker.view();
        let stopping = self.state.read().stopping;
        let longest_wait = if stopping {
            LONG_POLL_WHILE_STOPPING
        } else {
            lease_duration(&first_view) / 3
        };
        let news = self.wait_for_news(after, &first_view, stopping);
        let _ = timeout(longest_wait, news).await;
        open_poll.is_answered = true;
    }

    async fn wait_for_news(&self, after: u64, first_view: &View, was_stopping: bool) {
        let is_new =
            |view: &View| is_newer_than(view, after) || view.deadline() != first_view.deadline();
        let Some(gate) = self.gate() else {
            self.worker.view_when(is_new).await;
            return;
        };
        // With a proxy, an answer can change while the worker's view stays the same.
        let forgotten_count = self.state.read().forgotten_count;
        let has_news = |state: &ApplicationState, shown: &Shown| {
            is_new(&shown.view)
                || state.stopping != was_stopping
                || state.forgotten_count != forgotten_count
        };
        wait_for_shown(&self.state, gate, has_news).await;
    }
}

/// Counts a long poll as open until this is dropped, which also happens if the client hangs up.
struct OpenPoll<'a> {
    agent: &'a Agent,
    acknowledges: AcknowledgesHeader,
    is_answered: bool,
}

impl<'a> OpenPoll<'a> {
    fn new(agent: &'a Agent, acknowledges: AcknowledgesHeader) -> Self {
        agent.state.update(|state| state.open_polls += 1);
        Self {
            agent,
            acknowledges,
            is_answered: false,
        }
    }
}

impl Drop for OpenPoll<'_> {
    fn drop(&mut self) {
        // A process that dies hangs up. The next one can be listening before the proxy has noticed.
        if !self.is_answered && self.acknowledges == AcknowledgesHeader::Yes {
            self.agent.record_possible_restart();
        }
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
