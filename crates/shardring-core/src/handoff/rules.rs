//! The safety rules of Exclusive handoff.
//!
//! Each function is one rule, and its comment says what would go wrong without it. The table in
//! `docs/exclusive.md` points here. The two rules about the ring's record are in
//! `publishing/record.rs`.
//!
//! After changing a rule, run `make proofs`.

use std::{collections::BTreeMap, time::Duration};

use super::states::{End, HoldingState};
use crate::{
    assignment::{Assignment, Grant},
    keyspace::{Range, RangeSet},
    lease::{Holding, Lease, Report, Version},
    settings::Settings,
};

/// The least time that an assignment is given to reach a worker.
const SHORTEST_TIME_TO_CATCH_UP: Duration = Duration::from_secs(10);

fn seconds(seconds: u32) -> Duration {
    Duration::from_secs(seconds.into())
}

// Rules for both sides.

/// A grant counts only for the holding that the assignment names, and not for the pod.
///
/// Without this rule, a worker that had restarted would carry on with the ranges of its earlier
/// process. The operator may have seen that process's Lease run out, and given the ranges away.
pub(super) fn is_granted_to(named_in_assignment: Option<Holding>, holding: Holding) -> bool {
    named_in_assignment == Some(holding)
}

// Rules for the worker.

/// A worker stops at nine tenths of its Lease, counted from when it *sent* its last renewal.
///
/// The operator can start counting as soon as the write is made, which may be long before the reply
/// arrives. A worker that counted from the reply could still be working after the operator's count
/// had ended. The tenth that is left out allows for the two clocks running at different rates.
pub(super) fn worker_deadline(renewal_sent_at: Duration, holding: Holding) -> Duration {
    renewal_sent_at + holding.duration() * 9 / 10
}

/// Only a holding's first write opens it. A renewal that succeeds after the deadline does not bring
/// the holding back.
///
/// The worker began to release its ranges at the deadline. If the holding resumed, the same ranges
/// would come back under the same epochs, and the end of that release could pass for the end of a
/// later one. The worker would then acknowledge a range that it was still working on.
pub(super) fn opens_a_holding(written: &Report) -> bool {
    written.sequence == 0
}

/// A holding ends for good as soon as anyone but its worker writes or deletes the Lease.
///
/// That is so even if the Lease has since been put back as it was, because the operator may have
/// seen the change and begun to wait the holding out. A worker that went on renewing would still be
/// working when that wait ended.
///
/// `written` is the last report that the worker knows it wrote, at `written_version`. Returns
/// `None` if what was `found` is that write, or a later one of the worker's whose reply was lost.
pub(super) fn why_holding_ended(
    found: Option<&(Version, Lease)>,
    written_version: Version,
    written: &Report,
) -> Option<End> {
    let Some((version, lease)) = found else {
        return Some(End::Deleted);
    };
    if *version == written_version {
        return None;
    }
    match lease {
        Lease::Held(report)
            if report.holding == written.holding && report.sequence > written.sequence =>
        {
            None
        }
        Lease::Taken(_) => Some(End::Taken),
        _ => Some(End::Changed),
    }
}

/// A worker ignores an assignment that is older than one it has seen.
///
/// Without this rule, a late watch event or a restored ConfigMap would make the worker start again
/// on a range that it had released, and that another worker now owns.
pub(super) fn is_outdated(assignment: &Assignment, highest_generation_seen: u64) -> bool {
    assignment.generation < highest_generation_seen
}

/// A worker acknowledges only those positions on which all of its work has stopped.
///
/// The operator grants a range as soon as it sees the acknowledgement. One that was sent early
/// would let the next owner start while a request was still running here.
pub(super) fn ranges_to_acknowledge(
    releasing: &BTreeMap<Range, u64>,
    busy: &RangeSet,
) -> impl Iterator<Item = (Range, u64)> {
    releasing.iter().flat_map(|(&range, &epoch)| {
        let idle_ranges = busy.gaps(range).into_iter();
        idle_ranges.map(move |idle_range| (idle_range, epoch))
    })
}

/// A worker that goes by shard number works only under a holding that says so.
///
/// Without this rule, an agent that had opened its holding before the application spoke would not be
/// stopped when the shards are renumbered.
pub(super) fn is_declared(holding: Holding, worker_goes_by_number: bool) -> bool {
    holding.goes_by_number() || !worker_goes_by_number
}

// Rules for the operator.

/// A range is granted to another worker only once its owner has acknowledged releasing it, or its
/// owner's holding is over.
///
/// This is the rule that all the others serve. In particular, a pod that is not ready or has been
/// deleted proves nothing, because its process may well be running.
pub(super) fn may_grant_again(holding: HoldingState, is_acknowledged: bool) -> bool {
    is_acknowledged || holding == HoldingState::Over
}

/// An acknowledgement counts only for the epoch that it names.
///
/// A range can leave a worker, come back and leave again. Without this rule, a report that still
/// listed the first release would pass for the second, while the worker was still working.
pub(super) fn acknowledged_ranges(report: &Report, range: Range, epoch: u64) -> Vec<Range> {
    report
        .released
        .iter()
        .filter(|&(_, &released_epoch)| released_epoch == epoch)
        .filter_map(|(released, _)| released.intersection(range))
        .collect()
}

/// A range that is `releasing` never goes back to `owns`, even if the move is no longer wanted. It
/// can only be granted again, with a new epoch. The ranges of a holding that is ending are all
/// `releasing`.
///
/// Without this rule, an acknowledgement that was already on its way would still match the grant.
/// The operator could later act on it, although the worker had started on the range again.
pub(super) fn must_release(grant: Grant, holding: HoldingState) -> bool {
    grant.releasing || holding == HoldingState::Ending
}

/// The number of shards changes only when no worker that goes by shard number has a grant.
///
/// Such a worker maps keys to shards in its own way, such as by a modulo. Its shard 1 of 4 can then
/// share keys with any shard of 8, wherever that lies on the ring. So it is not enough to hand each
/// range over by itself: all the old numbers must stop before any new one starts.
pub(super) fn may_renumber(previous: &Assignment) -> bool {
    !previous.members.iter().any(|member| {
        member.holding.is_some_and(Holding::goes_by_number) && member.ranges.has_grants()
    })
}

/// A Lease has run out once the operator has seen it unchanged for its whole duration, on the
/// operator's own clock. The operator then takes it, on the condition that it is still unchanged.
///
/// Using the Lease's `renewTime` instead would compare two machines' clocks, and would end a
/// holding early whenever they differed. Without the conditional write, a watch that had fallen
/// behind would make a healthy worker look dead.
pub(super) fn lease_runs_out_at(first_seen_at: Duration, lease: &Lease) -> Duration {
    first_seen_at + seconds(lease.seconds())
}

/// A holding that did not run out by itself is waited out in full, from when the operator has made
/// sure that it cannot be renewed.
///
/// This applies when a Lease is deleted, garbled, replaced or revoked. Its worker may have renewed
/// it just before, and then goes on working until its deadline without knowing.
pub(super) fn revoked_holding_is_over_at(revoked_at: Duration, holding: Holding) -> Duration {
    revoked_at + holding.duration()
}

/// With no assignment to trust, the operator takes every Lease, and then waits for as long as any
/// holding could possibly last.
///
/// The Leases that it found are not enough to go by, because a Lease is deleted with its pod while
/// the process may live on. Nor is `leaseSeconds`, which may have been lowered since that holding
/// began. Such a holding shows only in the lost assignment or in the ring's record.
pub(super) fn recovery_ends_at(
    leases_taken_at: Duration,
    longest_seconds_taken: u32,
    longest_seconds_recorded: u32,
    assignment: &Assignment,
    settings: &Settings,
) -> Duration {
    let longest_seconds = longest_seconds_taken
        .max(longest_seconds_recorded)
        .max(assignment.longest_lease_seconds())
        .max(settings.handoff.lease_seconds);
    leases_taken_at + seconds(longest_seconds)
}

/// A worker whose renewals still name an old generation after this time loses its holding.
///
/// Without this rule, a worker that could renew its Lease but not watch the ConfigMap would keep
/// its ranges for ever. It would never start on what it was granted, so those keys would go
/// unserved.
pub(super) fn must_catch_up_by(first_lagged_at: Duration, holding: Holding) -> Duration {
    first_lagged_at + holding.duration().max(SHORTEST_TIME_TO_CATCH_UP)
}

/// After an outage of the API server, each worker's ranges are reserved for it for one Lease.
///
/// Every holding runs out in a long outage. Without this rule, the first worker to come back would
/// be given the whole ring, and then have to hand most of it back.
pub(super) fn outage_grace_ends_at(outage_ended_at: Duration, settings: &Settings) -> Duration {
    outage_ended_at + seconds(settings.handoff.lease_seconds)
}

/// It counts as an outage only if every worker has been silent, which means that it has not renewed
/// its Lease for half of its duration. A healthy worker renews after a third.
///
/// While any worker renews, the API server is up. Without this rule, each slow call of the
/// operator's would start a new grace period, and delay the failover of a worker that has died.
pub(super) fn is_silent(last_renewal_seen_at: Duration, holding: Holding, now: Duration) -> bool {
    now >= last_renewal_seen_at + holding.duration() / 2
}
