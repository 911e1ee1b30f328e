//! What the agent has promised the application, which it never takes back.
//!
//! An answer says "yours until the deadline". So a range is let go only when the application says
//! that it has stopped, or when every answer that showed it has run out.

use std::{sync::Arc, time::Duration};

use shardring_core::{Handoff, Mode, Range, RangeSet};
use shardring_worker::{BoxError, Grant, Handler, Release, Span, View, Worker, now};
use tokio::{
    sync::watch,
    time::{sleep, timeout},
};

/// Bounds the memory that an application can take with acknowledgements of single ranges.
const MOST_PARTS: usize = 4096;

#[derive(Default)]
pub struct Promises(watch::Sender<Ledger>);

#[derive(Default)]
struct Ledger {
    /// When the last answer that showed anything as owned runs out.
    until: Duration,
    /// While the application wants a holding, when that lapses unless it asks again.
    demand: Option<Duration>,
    /// Counts `/v1/leave`, each of which voids all earlier answers.
    leaves: u64,
    /// The highest generation that was acknowledged whole.
    released: u64,
    /// Parts of later ones.
    parts: Vec<(u64, RangeSet)>,
    warm: u64,
    stopping: bool,
}

impl Handler for Promises {
    async fn acquire(&self, _: &Grant) -> Result<(), BoxError> {
        Ok(())
    }

    async fn release(&self, release: &Release) {
        // The view has changed before this is called, so no later answer shows the range.
        let mut ledger = self.0.subscribe();
        let (until, leaves) = {
            let ledger = ledger.borrow();
            (ledger.until, ledger.leaves)
        };
        // An acknowledgement covers only what its generation showed as releasing.
        let covers = |generation: u64| release.is_planned() && generation >= release.generation();
        let acknowledged = |ledger: &Ledger| {
            let parts = ledger.parts.iter().filter(|(generation, _)| covers(*generation));
            let parts: RangeSet = parts.flat_map(|(_, parts)| parts.within(release.range())).collect();
            parts.iter().for_each(|part| release.stopped(part));
            ledger.leaves > leaves || covers(ledger.released) || parts.gaps(release.range()).is_empty()
        };
        while now() < until {
            if timeout(until.saturating_sub(now()), ledger.wait_for(acknowledged)).await.is_ok() {
                return;
            }
        }
    }

    async fn warm(&self, incoming: &Span) {
        let _ = self.0.subscribe().wait_for(|ledger| ledger.warm >= incoming.generation()).await;
    }
}

#[derive(Clone)]
pub struct Agent {
    pub worker: Worker,
    promises: Arc<Promises>,
    pub route_only: bool,
}

/// A view that may be shown, now that it is on record.
pub struct Answer {
    pub view: View,
    /// Whether the view's ranges may be shown as this pod's.
    pub in_force: bool,
}

pub fn lease_of(view: &View) -> Duration {
    let seconds = view.lookup().and_then(|lookup| lookup.table().lease_seconds);
    Duration::from_secs(seconds.unwrap_or(Handoff::default().lease_seconds).into())
}

impl Agent {
    pub fn new(worker: Worker, promises: Arc<Promises>, route_only: bool) -> Self {
        Self { worker, promises, route_only }
    }

    /// The application is there. Waits for the worker to know it, so that its first answer can own.
    pub async fn asked(&self) {
        let view = self.worker.view();
        // With no holding there is no answer to run out, so it has as long as one would give it.
        let lapses = now() + if now() < view.deadline() { Duration::ZERO } else { lease_of(&view) * 9 / 10 };
        let lapses = lapses.max(view.deadline());
        self.promises.0.send_if_modified(|ledger| {
            if ledger.stopping || self.route_only {
                return false;
            }
            let first = ledger.demand.is_none();
            ledger.demand = ledger.demand.max(Some(lapses));
            if first {
                self.worker.resume();
            }
            first
        });
        if view.lookup().is_some_and(|lookup| lookup.table().mode == Mode::Immediate) && !self.route_only {
            let _ =
                timeout(Duration::from_secs(1), self.worker.view_when(|view| view.ranges().is_some())).await;
        }
    }

    /// The view and its record are taken under one lock, which a release also needs.
    pub fn answer(&self) -> Answer {
        let mut answer = None;
        self.promises.0.send_if_modified(|ledger| {
            let view = self.worker.view();
            let in_force = ledger.demand.is_some() && now() < view.deadline();
            if in_force {
                ledger.demand = ledger.demand.max(Some(view.deadline()));
            }
            if in_force
                && view.deadline() != Duration::MAX
                && view.ranges().is_some_and(|ranges| !ranges.owns.is_empty())
            {
                ledger.until = ledger.until.max(view.deadline());
            }
            answer = Some(Answer { view, in_force });
            false
        });
        answer.expect("the closure has run")
    }

    pub fn released(&self, generation: u64, ranges: Option<Vec<Range>>) {
        self.promises.0.send_modify(|ledger| {
            match ranges {
                Some(ranges) => ledger.parts.push((generation, ranges.into_iter().collect())),
                None => ledger.released = ledger.released.max(generation),
            }
            // A part that is forgotten only waits for its answers to run out.
            let view = self.worker.view();
            let releasing = view.ranges().into_iter().flat_map(|ranges| ranges.releasing.keys());
            let releasing: RangeSet = releasing.copied().collect();
            for (_, parts) in &mut ledger.parts {
                *parts = parts.iter().flat_map(|part| releasing.within(part)).take(MOST_PARTS).collect();
            }
            ledger.parts.retain(|(generation, parts)| *generation > ledger.released && !parts.is_empty());
            ledger.parts.drain(..ledger.parts.len().saturating_sub(64));
        });
    }

    pub fn warm(&self, generation: u64) {
        self.promises.0.send_modify(|ledger| ledger.warm = ledger.warm.max(generation));
    }

    /// The application has stopped all work.
    pub async fn leave(&self) {
        self.promises.0.send_modify(|ledger| {
            (ledger.until, ledger.demand, ledger.leaves) = (Duration::ZERO, None, ledger.leaves + 1);
            self.worker.pause();
        });
        // So that a pod that ends right after this has told the operator.
        let _ = timeout(Duration::from_secs(3), self.worker.view_when(View::has_left)).await;
    }

    /// Gives the holding up for good, without breaking a promise.
    pub async fn stop(&self) {
        self.promises.0.send_modify(|ledger| (ledger.demand, ledger.stopping) = (None, true));
        self.worker.leave().await;
    }

    /// Ends the holding whenever the application has stopped asking. It never returns.
    pub async fn follow_demand(&self) {
        let mut ledger = self.promises.0.subscribe();
        while let Ok(Some(lapses)) =
            ledger.wait_for(|ledger| ledger.demand.is_some()).await.map(|ledger| ledger.demand)
        {
            sleep(lapses.saturating_sub(now()).min(Duration::from_secs(1))).await;
            self.promises.0.send_if_modified(|ledger| {
                if ledger.demand.take_if(|lapses| *lapses <= now()).is_some() {
                    tracing::warn!("the application has stopped asking, so its ranges are given up");
                    self.worker.pause();
                }
                false
            });
        }
    }
}
