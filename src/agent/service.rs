//! A running agent, which issues answers and records acknowledgements.

use shardring_core::{RangeSet, Ranges};
use shardring_proxy::{Gate, Proxy};
use shardring_worker::Worker;

use super::{
    acknowledgements::ReleaseScope,
    answer::{AcknowledgesHeader, Answer},
    shown::choose_view,
    state::{ApplicationState, SharedState},
    views::releasing_ranges,
};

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
            let mut view = self.worker.view();
            if let Some(gate) = self.gate() {
                view = choose_view(state, view, gate).view;
            }
            Answer::issue(state, view, self.worker.uid(), acknowledges)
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

    /// Makes the proxy's requests wait until the application has acquired their ranges again, if
    /// they wait for that at all. Call this whenever the application may have been restarted.
    pub fn forget_acquired(&self, state: &mut ApplicationState) {
        if let Some(proxy) = &self.proxy
            && proxy.waits_for_acquire
        {
            proxy.gate.forget_acquired();
            state.forgotten_count += 1;
        }
    }
}
