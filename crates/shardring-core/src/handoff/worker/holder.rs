//! Follows the assignment, and says what one pod may work on.

use std::{collections::BTreeMap, time::Duration};

use super::{current_holding::CurrentHolding, retry::Retry, work::Work};
use crate::{
    assignment::{Assignment, Ranges},
    handoff::{rules, states::End},
    keyspace::{Range, RangeSet, Shards},
    lease::{Holding, Request, Version},
    settings::Mode,
};

/// The serials of a process's holdings begin below this number. That leaves room to count up without
/// reaching the highest bit of an id, which has a meaning of its own.
const FIRST_SERIAL_LIMIT: u64 = 1 << 62;

/// Keeps one pod's Lease, and says what the pod may work on.
///
/// The caller drives it, and must keep to this contract:
///
/// - Pass each assignment to [`table`](Self::table).
/// - Send each request that [`poll`](Self::poll) returns, and pass the result to
///   [`reply`](Self::reply). Poll again at [`wake_at`](Self::wake_at).
/// - Work only on what [`owned`](Self::owned) returns, and only before the
///   [`deadline`](Self::deadline).
/// - When a range is no longer owned, stop working on it, and then call [`stopped`](Self::stopped).
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Holder {
    uid: String,
    /// Whether the application wants to be in the ring.
    is_wanted: bool,
    /// Whether the application divides its work by shard number.
    pub(super) goes_by_number: bool,

    /// The highest generation that has been seen.
    pub(super) generation: u64,
    /// The mode of the newest assignment, once there has been one.
    mode: Option<Mode>,
    /// The shards of the newest assignment, if it has any and never splits them.
    whole_shards: Option<Shards>,
    /// The duration that the assignment offers for a new holding. No holding opens without one.
    pub(super) offered_seconds: Option<u32>,
    /// The holding that the newest assignment names for this pod.
    pub(super) assigned_holding: Option<Holding>,
    /// This pod's ranges in the newest assignment.
    pub(super) assigned_ranges: Ranges,

    /// The serials of all the holdings that this process has tried to open.
    pub(super) own_serials: std::ops::Range<u64>,
    pub(super) current: Option<CurrentHolding>,
    /// The last holding that ended, and why it did.
    pub(super) ended: Option<(Holding, End)>,

    pub(super) work: Work,
    /// The incoming ranges that the application is ready for.
    pub(super) warm: RangeSet,

    pub(super) lease: LeaseView,
    pub(super) call_in_flight: Option<Call>,
    /// The end of a pause between calls. It stays set until a poll has come after it, so that
    /// `wake_at` still reports it if the caller is late.
    pub(super) paused_until: Option<Duration>,
    pub(super) retry: Retry,
}

/// What the worker knows of its Lease. A version of `None` means that the Lease does not exist.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum LeaseView {
    /// The Lease must be read before it can be written.
    Unknown,
    /// The Lease shows a holding of this process.
    Own(Option<Version>),
    /// The Lease shows no holding that can still be live, so this process may open one.
    Available(Option<Version>),
    /// An earlier process in this pod has the Lease, which has been at this version since this
    /// time.
    EarlierProcess { version: Version, since: Duration },
}

/// A request that has been sent, and not yet answered.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Call {
    pub request: Request,
    pub sent_at: Duration,
}

impl Holder {
    /// Makes a holder for the pod with this UID. The seed must be random, because the ids of
    /// holdings are counted from it, and no two processes may use the same id.
    pub fn new(uid: &str, seed: u64) -> Self {
        let first_serial = seed / 2 % FIRST_SERIAL_LIMIT;
        Self {
            uid: uid.to_owned(),
            is_wanted: true,
            goes_by_number: false,
            generation: 0,
            mode: None,
            whole_shards: None,
            offered_seconds: None,
            assigned_holding: None,
            assigned_ranges: Ranges::default(),
            own_serials: first_serial..first_serial,
            current: None,
            ended: None,
            work: Work::default(),
            warm: RangeSet::default(),
            lease: LeaseView::Unknown,
            call_in_flight: None,
            paused_until: None,
            retry: Retry::new(seed),
        }
    }

    /// Applies an assignment from the ConfigMap. Returns `false` if it was refused, because it is
    /// older than one that came before.
    pub fn table(&mut self, assignment: &Assignment) -> bool {
        if rules::is_outdated(assignment, self.generation) {
            // The ring may have been made again, with its generations starting over. A Lease is the
            // worker's only way to tell the new operator so. Opening a holding is safe, because no
            // earlier grant can name it.
            if assignment.mode == Mode::Exclusive && self.offered_seconds.is_none() {
                self.follow_mode_of(assignment);
            }
            return false;
        }
        self.generation = assignment.generation;
        self.leave_if_renumbered_while_working(assignment);
        self.follow_mode_of(assignment);

        let member = assignment
            .members
            .iter()
            .find(|member| member.uid == self.uid);
        self.assigned_holding = member.and_then(|member| member.holding);
        self.assigned_ranges = member
            .map(|member| member.ranges.clone())
            .unwrap_or_default();

        let incoming = self.assigned_ranges.incoming.keys();
        self.warm = incoming
            .flat_map(|&range| self.warm.within(range))
            .collect();
        self.leave_if_unwanted();
        true
    }

    /// Gives the holding up if the number of shards changes under a worker that goes by number.
    ///
    /// Only an operator that is too old to know the declaration does that. A new holding at least
    /// gets higher epochs, with which storage can refuse the old numbers.
    fn leave_if_renumbered_while_working(&mut self, assignment: &Assignment) {
        if self.goes_by_number
            && assignment.shards != self.whole_shards
            && !self.work.owned().is_empty()
            && let Some(current) = &mut self.current
        {
            current.leaving = true;
        }
    }

    fn follow_mode_of(&mut self, assignment: &Assignment) {
        self.mode = Some(assignment.mode);
        self.whole_shards = assignment.whole_shards().ok();
        self.offered_seconds = match assignment.mode {
            Mode::Exclusive => assignment.lease_seconds,
            Mode::Immediate => None,
        };
    }

    /// The highest generation that the holder has seen.
    pub fn generation(&self) -> u64 {
        self.generation
    }

    /// Tells the holder that the ConfigMap is gone. The present holding goes on, but no new one is
    /// opened.
    pub fn table_gone(&mut self) {
        self.offered_seconds = None;
    }

    /// Sets whether the pod wants to be in the ring.
    ///
    /// A holding that has begun to leave cannot be kept after all. If the pod is wanted again, the
    /// holder finishes leaving and then opens a new one.
    pub fn want(&mut self, wanted: bool) {
        self.is_wanted = wanted;
        self.leave_if_unwanted();
    }

    /// Declares that the application divides its work by shard number. This cannot be undone.
    ///
    /// The holder then stays out of a ring that has no whole shards. A holding that was opened
    /// without the declaration is given up, and followed by one that has it.
    pub fn go_by_number(&mut self) {
        self.goes_by_number = true;
        self.leave_if_unwanted();
    }

    /// Whether [`go_by_number`](Self::go_by_number) has been called.
    pub fn goes_by_number(&self) -> bool {
        self.goes_by_number
    }

    /// Whether the application wants to be in the ring, and can use what the ring would give it.
    pub(super) fn wants_ranges(&self) -> bool {
        if self.goes_by_number && self.whole_shards.is_none() {
            return false;
        }
        self.is_wanted
    }

    /// Begins to give the holding up, if the application wants no ranges, the ring uses no Leases,
    /// or the holding lacks the application's declaration.
    pub(super) fn leave_if_unwanted(&mut self) {
        let is_unwanted = !self.wants_ranges() || self.mode == Some(Mode::Immediate);
        let Some(current) = &mut self.current else {
            return;
        };
        if is_unwanted || !rules::is_declared(current.holding(), self.goes_by_number) {
            current.leaving = true;
        }
    }

    /// The present holding.
    pub fn holding(&self) -> Option<Holding> {
        self.current.as_ref().map(CurrentHolding::holding)
    }

    /// The last holding that ended, and why it did.
    pub fn ended(&self) -> Option<(Holding, End)> {
        self.ended
    }

    /// This pod's ranges in the assignment, if this process may act on them.
    pub fn ranges(&self) -> Option<&Ranges> {
        let may_act = match self.mode? {
            Mode::Immediate => self.wants_ranges(),
            Mode::Exclusive => {
                let current = self.current.as_ref()?;
                !current.leaving && rules::is_granted_to(self.assigned_holding, current.holding())
            }
        };
        if !may_act {
            return None;
        }
        Some(&self.assigned_ranges)
    }

    /// The time at which the pod stops owning anything, unless a renewal succeeds before then.
    pub fn deadline(&self) -> Duration {
        if self.mode == Some(Mode::Immediate) {
            return Duration::MAX;
        }
        match &self.current {
            Some(current) => current.deadline(),
            None => Duration::ZERO,
        }
    }

    /// Brings what the pod owns up to date, and returns it with each range's epoch.
    ///
    /// Call this after every other method. A range is acknowledged only after this has returned
    /// without it, and the caller has then said that it has [`stopped`](Self::stopped).
    pub fn owned(&mut self, now: Duration) -> &BTreeMap<Range, u64> {
        self.end_holding_if_expired(now);
        let owned = match self.ranges() {
            Some(ranges) => ranges.owns.clone(),
            None => BTreeMap::new(),
        };
        self.work.set_owned(owned);
        self.work.owned()
    }

    /// Tells the holder that all work on this range under this epoch has stopped. It has no effect
    /// on a range that is still owned.
    pub fn stopped(&mut self, range: Range, epoch: u64) {
        self.work.mark_stopped(range, epoch);
    }

    /// Whether the pod owns nothing, and has stopped on everything that it used to own.
    pub fn is_idle(&self) -> bool {
        self.work.is_idle()
    }

    /// Tells the holder that the application is ready to take over this incoming range.
    pub fn warmed(&mut self, range: Range) {
        for incoming in self.assigned_ranges.incoming.keys() {
            if let Some(warm_range) = incoming.intersection(range) {
                self.warm.insert(warm_range);
            }
        }
    }

    /// Whether all work has stopped, and the Lease no longer shows a holding of this process.
    pub fn has_left(&self) -> bool {
        let lease_is_given_up = match self.lease {
            LeaseView::Available(_) | LeaseView::EarlierProcess { .. } => true,
            LeaseView::Unknown | LeaseView::Own(_) => self.own_serials.is_empty(),
        };
        self.current.is_none()
            && self.is_idle()
            && self.call_in_flight.is_none()
            && lease_is_given_up
    }

    /// A holding that has missed its deadline is over for good, even if a renewal succeeds later.
    pub(super) fn end_holding_if_expired(&mut self, now: Duration) {
        if let Some(current) = &self.current
            && now >= current.deadline()
        {
            self.end_holding(End::Expired);
        }
    }

    pub(super) fn end_holding(&mut self, why: End) {
        self.ended = self.current.take().map(|current| (current.holding(), why));
        self.warm = RangeSet::default();
    }
}
