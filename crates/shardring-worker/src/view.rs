//! A snapshot of what a worker knows, for an application to read.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use shardring_core::{Lookup, Ranges, handoff::Holding};

use crate::{clock::now, error::Error};

/// What a worker knew at one moment.
///
/// Use a view for status pages and for routing. It does not keep a range from moving, so work on a
/// key needs a [`crate::Claim`].
#[derive(Clone, Debug, Default)]
pub struct View {
    pub(crate) lookup: Option<Arc<Lookup>>,
    pub(crate) ranges: Option<Arc<Ranges>>,
    pub(crate) deadline: Duration,
    pub(crate) holding: Option<Holding>,
    pub(crate) goes_by_number: bool,
    pub(crate) failing_shards: Arc<BTreeMap<u32, String>>,
    pub(crate) trouble: Option<Error>,
    /// Whether the worker owns nothing, and work has stopped on all that it used to own.
    pub(crate) is_idle: bool,
    pub(crate) has_left: bool,
}

impl View {
    /// Returns the newest assignment, or `None` if the worker has not received one yet.
    pub fn lookup(&self) -> Option<&Lookup> {
        self.lookup.as_deref()
    }

    /// Returns this pod's ranges in the assignment, if the worker may act on them.
    ///
    /// It returns `None` while the worker is paused or leaving. Under Exclusive handoff it also
    /// does so unless the ranges were granted to the worker's present holding, and once
    /// [`Self::deadline`] has passed.
    pub fn ranges(&self) -> Option<&Ranges> {
        let ranges = self.ranges.as_deref()?;
        if now() >= self.deadline {
            return None;
        }
        Some(ranges)
    }

    /// Returns when the holding runs out unless it is renewed, on the clock of [`now`].
    ///
    /// The deadline is zero if there is no holding, and `Duration::MAX` under Immediate handoff.
    pub fn deadline(&self) -> Duration {
        self.deadline
    }

    /// Returns when the Lease comes into doubt unless it is renewed, which is a tenth of a Lease
    /// before the deadline. Work that is cancelled then has that long to end before the deadline.
    pub(crate) fn in_doubt_from(&self) -> Duration {
        match self.holding {
            Some(holding) => self.deadline.saturating_sub(holding.duration() / 10),
            None => self.deadline,
        }
    }

    /// Returns this view with the deadline of a newer one, if both are of the same holding.
    ///
    /// This is for a handler that goes on showing ranges to others while it delays their release.
    pub fn renewed_by(&self, newer: &Self) -> Option<Self> {
        if self.holding? != newer.holding? {
            return None;
        }
        Some(Self {
            deadline: newer.deadline,
            ..self.clone()
        })
    }

    /// Returns the last error of each shard whose function keeps failing, by the shard's number.
    pub fn failing_shards(&self) -> &BTreeMap<u32, String> {
        &self.failing_shards
    }

    /// Whether the worker has no holding, all of its work has stopped, and its Lease says so.
    pub fn has_left(&self) -> bool {
        self.has_left
    }

    /// Returns what is wrong at the moment, if anything is. The worker has also logged it.
    pub fn trouble(&self) -> Option<&Error> {
        self.trouble.as_ref()
    }
}
