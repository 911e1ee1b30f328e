//! What one worker process has in memory: the `Holder` that ships, and the application around it.

use std::{collections::BTreeMap, time::Duration};

use shardring_core::{
    Range, RangeSet, Shards,
    handoff::{Holder, Reply, Request},
};

use super::clock::Clock;

/// Names a worker process. Workers are numbered in the order in which they started, and a pod that
/// restarts its worker gets one with a new number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct WorkerId(usize);

/// The worker that started first, which is that of `pod-0` in a new world.
pub const WORKER_0: WorkerId = WorkerId(0);
/// The worker that started second, which is that of `pod-1` in a new world.
pub const WORKER_1: WorkerId = WorkerId(1);
/// The worker that started third, which is that of `pod-2` in a new world.
pub const WORKER_2: WorkerId = WorkerId(2);

impl From<usize> for WorkerId {
    fn from(number: usize) -> Self {
        Self(number)
    }
}

impl From<WorkerId> for usize {
    fn from(WorkerId(number): WorkerId) -> Self {
        number
    }
}

/// One worker process.
///
/// A worker that has crashed still counts as an owner until its deadline. That is so for an agent,
/// whose application goes on trusting the last answer that it got.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Worker {
    /// The UID of the worker's pod.
    pub uid: String,
    pub holder: Holder,
    pub running: bool,
    /// Whether the application divides its work by shard number.
    pub(super) goes_by_number: bool,
    /// The shards of the newest assignment that the worker has accepted.
    pub(super) shards: Option<Shards>,
    /// The shards that the application numbers `owned` by, if it goes by number.
    numbering: Option<Shards>,
    /// Whether the worker's watch on the ConfigMap works. Its calls on its Lease work either way.
    pub watch_works: bool,
    pub clock: Clock,
    /// How long the worker's loop takes between polling the holder and asking it when to wake.
    pub loop_time: Duration,
    /// The ranges that the application was last told that it owns, each with its epoch.
    pub owned: BTreeMap<Range, u64>,
    /// Until when, on the worker's clock, the application may work on `owned`.
    pub(super) deadline: Duration,
    pub(super) stopping: Vec<Stopping>,
    /// The call on its Lease that the worker is waiting for.
    pub(super) call: Option<Call>,
    pub(super) last_call_failed: bool,
    /// How many of the published assignments the worker has seen or skipped.
    pub assignments_seen: usize,
    /// Whether an event has come since the last turn of the worker's loop.
    pub(super) has_event: bool,
    /// When, on the worker's clock, its loop takes a turn even if no event comes.
    pub(super) wake_at: Option<Duration>,
}

/// A range that the application has been told to stop on, and has not stopped on yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Stopping {
    pub range: Range,
    pub epoch: u64,
    /// The last deadline that the application was given for the range. It may work until then.
    promised_until: Duration,
    /// The shards that the application numbered the range by, if it went by number.
    numbering: Option<Shards>,
}

/// A call from a worker to the API server.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Call {
    /// The true time at which the request was sent.
    pub sent_at: Duration,
    pub request: Request,
    /// The reply, once the API server has carried out the request.
    pub reply: Option<Reply>,
}

/// A write that its worker gave up on. It can still reach the API server, even more than once.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct AbandonedWrite {
    pub uid: String,
    pub request: Request,
}

impl Worker {
    pub(super) fn new(id: WorkerId, uid: String) -> Self {
        // A holder numbers its holdings from its seed. With seeds this far apart, no two workers
        // use the same number.
        let seed = (usize::from(id) as u64) << 32;
        Self {
            holder: Holder::new(&uid, seed),
            uid,
            running: true,
            goes_by_number: false,
            shards: None,
            numbering: None,
            watch_works: true,
            clock: Clock::TRUE,
            loop_time: Duration::ZERO,
            owned: BTreeMap::new(),
            deadline: Duration::ZERO,
            stopping: Vec::new(),
            call: None,
            last_call_failed: false,
            assignments_seen: 0,
            has_event: false,
            wake_at: None,
        }
    }

    /// Asks the holder what is owned, as the worker library does after every event, and tells the
    /// application to stop on whatever it has lost.
    pub(super) fn refresh_owned(&mut self, now: Duration) {
        let owned = self.holder.owned(self.clock.read(now));
        if *owned != self.owned {
            for (&previous_range, &epoch) in &self.owned {
                let still_owned = ranges_with_epoch(owned, epoch);
                for range in still_owned.gaps(previous_range) {
                    self.stopping.push(Stopping {
                        range,
                        epoch,
                        promised_until: self.deadline,
                        numbering: self.numbering,
                    });
                }
            }
            self.owned.clone_from(owned);
        }
        self.deadline = self.holder.deadline();
        if self.goes_by_number {
            self.numbering = self.shards;
        }
    }

    /// The ranges in which an ownership check would succeed.
    pub(super) fn working_ranges(&self, now: Duration) -> impl Iterator<Item = Range> {
        static NOTHING: BTreeMap<Range, u64> = BTreeMap::new();
        let owned = if self.clock.read(now) < self.deadline {
            &self.owned
        } else {
            &NOTHING
        };
        owned.keys().copied()
    }

    /// The ranges that the application may believe to be its own: those in which a check would
    /// succeed, and those that it is still stopping on under an earlier promise.
    pub(super) fn believed_ranges(&self, now: Duration) -> impl Iterator<Item = Range> {
        let time = self.clock.read(now);
        let still_promised = self
            .stopping
            .iter()
            .filter(move |stopping| time < stopping.promised_until)
            .map(|stopping| stopping.range);
        self.working_ranges(now).chain(still_promised)
    }

    /// The numberings under which the application may believe that it has a shard.
    pub(super) fn believed_numberings(&self, now: Duration) -> Vec<Shards> {
        let mut numberings = Vec::new();
        if self.working_ranges(now).next().is_some() {
            numberings.extend(self.numbering);
        }
        for stopping in &self.stopping {
            if self.clock.read(now) < stopping.promised_until {
                numberings.extend(stopping.numbering);
            }
        }
        numberings
    }

    /// The true time at which the worker's timer fires, if the worker runs and has set one.
    pub(super) fn true_wake_time(&self) -> Option<Duration> {
        if !self.running {
            return None;
        }
        self.wake_at.map(|time| self.clock.true_time_of(time))
    }

    /// Whether the worker's loop has a reason to take a turn.
    pub(super) fn is_awake(&self, now: Duration) -> bool {
        if !self.running {
            return false;
        }
        if self.has_event {
            return true;
        }
        self.wake_at
            .is_some_and(|time| time <= self.clock.read(now))
    }

    /// Whether nothing keeps the worker from renewing its Lease, and yet it will not wake until its
    /// holding has run out.
    pub fn sleeps_through_its_renewal(&self) -> bool {
        let is_idle =
            self.running && !self.has_event && self.call.is_none() && !self.last_call_failed;
        if !is_idle || self.holder.holding().is_none() {
            return false;
        }
        self.wake_at.is_none_or(|time| time >= self.deadline)
    }
}

fn ranges_with_epoch(owned: &BTreeMap<Range, u64>, wanted_epoch: u64) -> RangeSet {
    owned
        .iter()
        .filter(|&(_, &epoch)| epoch == wanted_epoch)
        .map(|(&range, _)| range)
        .collect()
}
