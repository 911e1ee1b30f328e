//! The state of the worker's background task, and what the task does with each event.
//!
//! The `on_` methods only record an event. [`Driver::reconcile`] runs after each of them, and is
//! the one place that changes the ownership check, calls the handler or asks for a Lease call.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use arc_swap::ArcSwap;
use shardring_core::{
    Assignment, Lookup, Mode, Range, RangeSet,
    handoff::{End, Holder, Holding, Reply},
};
use tokio::sync::{mpsc, watch};

use super::{
    handler_tasks::HandlerTasks,
    owned_ranges::{LostRanges, OwnedRanges},
    troubles::Troubles,
};
use crate::{
    backend::{AssignmentEvent, LeaseCall, LeaseResult},
    clock::now,
    error::Error,
    handler::{Handler, HandlerEvent, ReleaseCause},
    load::{CheckCounters, LoadReporter},
    ownership::OwnershipSnapshot,
    view::View,
};

/// The settings of a driver, which never change.
pub struct DriverConfig {
    pub ring: String,
    pub pod_uid: String,
    /// Whether to refuse the assignments of a ring whose handoff is not Exclusive.
    pub requires_exclusive: bool,
}

/// Everything that the worker's background task knows.
pub struct Driver<H> {
    config: DriverConfig,
    /// The worker's side of the handoff protocol, which decides what the pod owns.
    pub(super) holder: Holder,
    ranges: OwnedRanges<H>,
    pub(super) handler_events: mpsc::UnboundedReceiver<HandlerEvent>,
    troubles: Troubles,
    /// What the application says is wrong with it.
    pub(super) reported_trouble: Option<String>,
    /// The last error of each shard whose function keeps failing.
    pub(super) failing_shards: Arc<BTreeMap<u32, String>>,

    /// The newest assignment that was accepted.
    lookup: Option<Arc<Lookup>>,
    check_counters: Option<CheckCounters>,
    /// Whether an assignment has been accepted, or an `acquire` has ended, since the last
    /// reconcile.
    needs_new_snapshot: bool,
    /// The ranges and epochs that the pod owned at the last reconcile.
    previous_owned: BTreeMap<Range, u64>,
    /// The holding at the end of the last reconcile.
    previous_holding: Option<Holding>,

    // These three are shared with the application's `Worker`.
    pub load: Arc<LoadReporter>,
    pub ownership: Arc<ArcSwap<OwnershipSnapshot>>,
    pub view: watch::Sender<View>,
}

impl<H: Handler> Driver<H> {
    pub fn new(config: DriverConfig, holder: Holder, load: LoadReporter, handler: H) -> Self {
        let (event_sender, handler_events) = mpsc::unbounded_channel();
        Self {
            config,
            holder,
            ranges: OwnedRanges::new(HandlerTasks::new(handler, event_sender)),
            handler_events,
            troubles: Troubles::default(),
            reported_trouble: None,
            failing_shards: Arc::default(),
            lookup: None,
            check_counters: None,
            needs_new_snapshot: false,
            previous_owned: BTreeMap::new(),
            previous_holding: None,
            load: Arc::new(load),
            ownership: Arc::new(ArcSwap::from_pointee(OwnershipSnapshot::empty())),
            view: watch::Sender::new(View::default()),
        }
    }

    pub(super) fn on_assignment_event(&mut self, event: AssignmentEvent) {
        match event {
            AssignmentEvent::Published(assignment) => self.on_published(*assignment),
            AssignmentEvent::Missing => {
                self.holder.table_gone();
                self.load.stop_reporting();
                let error = Error::NoRing(self.config.ring.clone());
                self.troubles.assignment.set(error);
            }
            AssignmentEvent::Failed(error) => self.troubles.assignment.set(error),
        }
    }

    fn on_published(&mut self, assignment: Assignment) {
        if self.config.requires_exclusive && assignment.mode != Mode::Exclusive {
            self.refuse_non_exclusive_ring();
            return;
        }
        match self.accept_assignment(assignment) {
            Ok(()) => self.troubles.assignment.clear(),
            Err(error) => self.troubles.assignment.set(error),
        }
    }

    /// Gives up all ranges, because the ring does not promise the single owner that is required.
    fn refuse_non_exclusive_ring(&mut self) {
        // A ring's mode cannot change. So if the worker has an assignment, that is from an
        // Exclusive ring that has since been deleted and made again, and none of it applies any
        // more. It is replaced by one that has no members and offers no new holding.
        if let Some(previous) = &self.lookup {
            let mut empty = previous.table().head();
            empty.lease_seconds = None;
            if let Err(error) = self.accept_assignment(empty) {
                self.troubles.assignment.set(error);
                return;
            }
        }
        let error = Error::NotExclusive(self.config.ring.clone());
        self.troubles.assignment.set(error);
    }

    /// Makes an assignment the current one, unless its generation is lower than a previous one's.
    fn accept_assignment(&mut self, assignment: Assignment) -> Result<(), Error> {
        let accepted = self.holder.table(&assignment);
        if !accepted {
            return Err(Error::OlderTable {
                generation: assignment.generation,
                seen: self.holder.generation(),
            });
        }
        self.check_counters = self
            .load
            .apply_assignment(&assignment, &self.config.pod_uid);
        self.lookup = Some(Arc::new(Lookup::new(assignment)));
        self.needs_new_snapshot = true;
        Ok(())
    }

    pub(super) fn on_lease_result(&mut self, result: LeaseResult) {
        match result {
            Ok(reply) => {
                // Only a write clears the trouble, because reads can work while writes still fail.
                if matches!(reply, Reply::Written(_)) {
                    self.troubles.lease.clear();
                }
                self.holder.reply(reply, now());
            }
            Err(failure) => {
                self.troubles.lease.set(failure.error);
                match failure.retry_after {
                    Some(pause) => self.holder.throttled(pause, now()),
                    None => self.holder.reply(Reply::Failed, now()),
                }
            }
        }
    }

    pub(super) fn on_handler_event(&mut self, event: HandlerEvent) {
        match event {
            HandlerEvent::AcquireEnded { attempt, result } => {
                self.ranges.on_acquire_ended(attempt, &result);
                self.needs_new_snapshot = true;
            }
            HandlerEvent::Stopped { range, epoch } => self.holder.stopped(range, epoch),
            HandlerEvent::Warmed(range) => self.holder.warmed(range),
        }
    }

    /// Brings the ownership check, the view and the handler into line with what the pod owns.
    /// Returns the next call on the Lease, if one is due.
    ///
    /// The handler is called last. By the time that a `release` starts, neither a new claim nor a
    /// new view can show its range as owned under that epoch.
    pub(super) fn reconcile(&mut self) -> Option<LeaseCall> {
        // The time is read before the Lease call is sent. A renewal's deadline counts from this
        // time, and must not start later than the operator's count, which can start at the write.
        let time = now();
        self.troubles.numbering.update(self.numbering_error());

        let lease_call;
        if self.detect_change(time) {
            let lost = self.update_owned_ranges(time);
            lease_call = self.poll_lease_call(time);
            let snapshot = self.build_snapshot();
            self.publish(snapshot);
            self.start_handler_calls(lost);
        } else {
            lease_call = self.poll_lease_call(time);
            // The permits are unchanged, but a renewal may have moved their deadline.
            let snapshot = OwnershipSnapshot::clone(&self.ownership.load());
            self.publish(snapshot);
        }

        self.record_holding();
        lease_call
    }

    /// Finds out whether the permits or the assignment may have changed since the last reconcile.
    /// Asking the holder what is owned also ends a holding whose deadline has passed.
    fn detect_change(&mut self, time: Duration) -> bool {
        let needs_new_snapshot = std::mem::take(&mut self.needs_new_snapshot);
        let owned = self.holder.owned(time);
        needs_new_snapshot
            || *owned != self.previous_owned
            || self.holder.holding() != self.previous_holding
    }

    fn update_owned_ranges(&mut self, time: Duration) -> LostRanges {
        self.previous_owned.clone_from(self.holder.owned(time));
        self.ranges.set_owned(&self.previous_owned, time)
    }

    /// Asks the holder for the next call on the Lease, and adds the handler's trouble to it.
    fn poll_lease_call(&mut self, time: Duration) -> Option<LeaseCall> {
        self.troubles.handler.update(self.application_error(time));
        let request = self.holder.poll(time)?;
        Some(LeaseCall {
            request,
            timeout: self.holder.call_limit(time),
            trouble: self.troubles.text_for_lease(),
        })
    }

    /// Says why the worker stays out of the ring, if it goes by shard number and the ring cannot.
    fn numbering_error(&self) -> Option<Error> {
        if !self.holder.goes_by_number() {
            return None;
        }
        let error = self.lookup.as_ref()?.table().whole_shards().err()?;
        Some(error.into())
    }

    /// Says why the application does not serve all that the pod owns, if it does not.
    fn application_error(&self, time: Duration) -> Option<Error> {
        if let Some(error) = self.ranges.overdue_error(time) {
            return Some(error);
        }
        if let Some((&number, cause)) = self.failing_shards.first_key_value() {
            let cause = cause.clone();
            return Some(Error::ShardFailing { number, cause });
        }
        self.reported_trouble.clone().map(Error::Reported)
    }

    fn build_snapshot(&mut self) -> OwnershipSnapshot {
        let permits = self.ranges.issue_permits();
        OwnershipSnapshot::new(self.lookup.clone(), permits, self.check_counters.clone())
    }

    /// Makes ownership checks use a snapshot, with the holding's deadline, and sends a new view.
    ///
    /// The snapshot is stored first, so that whoever is woken by the view finds that the checks
    /// already reflect it.
    fn publish(&self, snapshot: OwnershipSnapshot) {
        let deadline = self.holder.deadline();
        self.ownership
            .store(Arc::new(snapshot.with_deadline(deadline)));
        self.view.send_replace(View {
            lookup: self.lookup.clone(),
            ranges: self.holder.ranges().cloned().map(Arc::new),
            deadline,
            holding: self.holder.holding(),
            goes_by_number: self.holder.goes_by_number(),
            failing_shards: self.failing_shards.clone(),
            trouble: self.troubles.most_important().cloned(),
            is_idle: self.holder.is_idle(),
            has_left: self.holder.has_left(),
        });
    }

    /// Starts the handler's calls for the ranges that were lost, were granted or are coming.
    fn start_handler_calls(&mut self, lost: LostRanges) {
        // Before the first assignment, the pod has no ranges at all.
        let Some(lookup) = &self.lookup else {
            return;
        };
        let assignment = lookup.table();
        let own_ranges = self.holder.ranges();

        let cause = match own_ranges {
            Some(_) => ReleaseCause::Moved,
            None => ReleaseCause::OutOfRing,
        };
        self.ranges.start_releases(lost, cause, assignment);
        self.ranges.start_acquires(assignment);

        let mut to_warm = RangeSet::default();
        if let Some(own_ranges) = own_ranges
            && assignment.warmup_seconds > 0
        {
            to_warm = own_ranges.incoming.keys().copied().collect();
        }
        self.ranges.update_warm_ups(&to_warm, assignment);
    }

    /// Remembers the holding for the next reconcile, and logs it if it has begun or ended.
    fn record_holding(&mut self) {
        let current = self.holder.holding();
        if current == self.previous_holding {
            return;
        }
        self.previous_holding = current;

        if let Some(holding) = current {
            tracing::info!(%holding, "holding the Lease");
            return;
        }
        match self.holder.ended() {
            Some((holding, End::Left)) => tracing::info!(%holding, "gave the Lease up"),
            Some((holding, why)) => tracing::warn!(%holding, "owning nothing: {why}"),
            None => {}
        }
    }
}
