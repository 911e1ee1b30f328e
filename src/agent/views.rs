//! Questions that the agent asks about its worker's view.

use std::{collections::BTreeMap, time::Duration};

use shardring_core::{Handoff, Mode, Range};
use shardring_worker::{View, now};

/// Returns the ring's `leaseSeconds`, or the default if the view has none.
pub fn lease_duration(view: &View) -> Duration {
    let seconds = view
        .lookup()
        .and_then(|lookup| lookup.table().lease_seconds)
        .unwrap_or(Handoff::default().lease_seconds);
    Duration::from_secs(seconds.into())
}

/// Whether the ring is known to have Immediate handoff.
pub fn is_immediate(view: &View) -> bool {
    view.lookup()
        .is_some_and(|lookup| lookup.table().mode == Mode::Immediate)
}

/// Whether the worker holds a Lease at this moment.
pub fn has_holding(view: &View) -> bool {
    !is_immediate(view) && now() < view.deadline()
}

/// Returns the generation of the view's assignment, or 0 if it has none.
pub fn generation_of(view: &View) -> u64 {
    view.lookup().map_or(0, |lookup| lookup.table().generation)
}

/// Whether the view has an assignment that is newer than this generation.
pub fn is_newer_than(view: &View, generation: u64) -> bool {
    generation_of(view) > generation
}

/// Returns the ranges that the pod with this UID must release, with their epochs.
pub fn releasing_ranges<'a>(view: &'a View, pod_uid: &str) -> Option<&'a BTreeMap<Range, u64>> {
    if let Some(ranges) = view.ranges() {
        return Some(&ranges.releasing);
    }
    // A view has no ranges while the worker is leaving. Moves that had begun must still be
    // acknowledged then, so they are looked up in the assignment.
    let members = &view.lookup()?.table().members;
    let member = members.iter().find(|member| member.uid == pod_uid)?;
    Some(&member.ranges.releasing)
}
