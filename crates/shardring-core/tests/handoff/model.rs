//! The model check, which tries every order of events in a very small ring.
//!
//! # What is modelled
//!
//! Each check starts from a settled [`World`](crate::world::World) with two pods and one operator.
//! From each state it tries every step that could come next:
//!
//! - A worker or an operator acts, or a worker is shown an assignment. These steps are free. A
//!   process is paused for as long as it takes no step, so every pause is covered.
//! - A *move*: the first pod turns unready, so its range must go to the second.
//! - A *change*: a user edits the ring or a pod's weight.
//! - A *fault*: a crash, a restart, a lost assignment, a second operator, or a message that is
//!   late, lost or replayed.
//! - A *tick*: one second passes.
//!
//! Bounds say how many moves, changes, faults and ticks one history may have. The second worker is
//! the next owner. It takes all its steps at once, which is the worst that it can do, unless a
//! fault slows it down.
//!
//! # What is checked
//!
//! - In every state, no key has two owners, and epochs rise.
//! - In the tests about an owner "in the end", the ring settles in time from every state, once the
//!   faults stop.
//! - In some state the second pod is given a range, so the checks are not passed by doing nothing.
//! - With a rule broken on purpose, the check fails.
//!
//! # How to read a failure
//!
//! The panic names the property, lists the steps that led from the test's first world to the
//! failure, and then prints the whole last state. Start with the list: `model/steps.rs` says what
//! each step does. The search is depth first, so the list may have steps that do not matter, and
//! smaller bounds often give a shorter one. To debug it, make the same calls in a test in `rules`.
//!
//! # Other bounds
//!
//! `SHARDRING_MODEL=moves,changes,faults,ticks[,coarse]` replaces a test's bounds. Separate several
//! with spaces. `scripts/proofs` has wider ones, and picks the tests by the ends of their names.
//!
//! # Parts
//!
//! `bounds` has the limits, `events` the changes and faults, and `steps` the states and the steps
//! between them. `checker` adds the properties, and runs the search with `stateright`.

mod bounds;
mod checker;
mod events;
mod steps;

use shardring_core::Strategy;

use self::{
    bounds::Bounds,
    checker::{Checks, ONE_OWNER, PROGRESS, assert_passes, assert_violates},
};
use crate::{
    support::exclusive_with_lease,
    world::{Sabotage, WORKER_0, World},
};

/// Enough for a move to go wrong while a Lease of two seconds runs out.
const A_MOVE_A_FAULT_AND_TWO_TICKS: Bounds = Bounds::NONE.moves(1).faults(1).ticks(2);

/// Two pods, of which the first owns the only shard. Each has a holding of its own duration,
/// because `leaseSeconds` is set anew before the second pod comes.
fn two_pods_with_leases(first_seconds: u32, second_seconds: u32) -> World {
    let mut world = World::settled(1, exclusive_with_lease(first_seconds));
    world.settings_mut().handoff.lease_seconds = second_seconds;
    world.settle();
    world.add_pod();
    world.settle();
    assert!(!world.workers[WORKER_0].owned.is_empty());
    world
}

/// Two pods under the Ring strategy, with one token each and room for only a few more.
fn two_pods_with_little_room() -> World {
    let mut settings = exclusive_with_lease(1);
    settings.strategy = Strategy::Ring;
    settings.ring.virtual_nodes = 1;
    let mut world = World::settled(2, settings);
    world.room.table = 2 * 1024;
    world
}

/// Two pods that go by shard number, and own one of two shards each.
fn two_pods_that_go_by_number(sabotage: Option<Sabotage>) -> World {
    let mut settings = exclusive_with_lease(1);
    settings.shards = 2.try_into().unwrap();
    let mut world = World::settled(2, settings);
    world.sabotage = sabotage;
    world.all_go_by_number();
    world.settle();
    assert!(world.is_settled());
    world
}

#[test]
fn there_is_never_a_second_owner_while_a_lease_runs_down() {
    let world = two_pods_with_leases(2, 2);
    let bounds = [A_MOVE_A_FAULT_AND_TWO_TICKS];
    assert_passes("Leases of 2 s", world, &bounds, Checks::Safety);
}

/// The second pod's Lease runs out in one tick, and the first pod's outlasts it.
#[test]
fn there_is_never_a_second_owner_after_lease_seconds_was_lowered() {
    let world = two_pods_with_leases(2, 1);
    let bounds = [Bounds::NONE.changes(1).faults(1).ticks(1)];
    assert_passes("Leases of 2 s and 1 s", world, &bounds, Checks::Safety);
}

/// Every Lease runs out in one tick.
#[test]
fn there_is_never_a_second_owner_after_two_faults() {
    let world = two_pods_with_leases(1, 1);
    let bounds = [
        Bounds::NONE.faults(2).ticks(1).coarse(),
        Bounds::NONE.moves(1).faults(2),
    ];
    assert_passes("Leases of 1 s", world, &bounds, Checks::Safety);
}

#[test]
fn there_is_always_an_owner_in_the_end() {
    let world = two_pods_with_leases(2, 1);
    let bounds = [
        Bounds::NONE.moves(1).changes(1).faults(1),
        Bounds::NONE.moves(1).faults(1).ticks(1),
    ];
    let name = "Leases of 2 s and 1 s, healed";
    assert_passes(name, world, &bounds, Checks::SafetyAndProgress);
}

#[test]
fn there_is_always_an_owner_in_the_end_after_two_faults_too() {
    let world = two_pods_with_leases(1, 1);
    let bounds = [Bounds::NONE.faults(2).coarse()];
    let name = "Leases of 1 s, healed";
    assert_passes(name, world, &bounds, Checks::SafetyAndProgress);
}

#[test]
fn there_is_always_an_owner_in_the_end_when_room_runs_out() {
    let world = two_pods_with_little_room();
    let bounds = [Bounds::NONE.changes(2).ticks(1)];
    let name = "a full assignment, healed";
    assert_passes(name, world, &bounds, Checks::SafetyAndProgress);
}

#[test]
fn old_and_new_shard_numbers_never_run_together() {
    let world = two_pods_that_go_by_number(None);
    let bounds = [Bounds::NONE.changes(1).faults(1).ticks(1).coarse()];
    assert_passes("renumbering", world, &bounds, Checks::SafetyAndProgress);
}

#[test]
fn the_check_catches_renumbering_under_workers_that_did_not_declare() {
    let world = two_pods_that_go_by_number(Some(Sabotage::HideGoingByNumber));
    assert_violates(ONE_OWNER, world, Bounds::NONE.changes(1));
}

#[test]
fn the_check_catches_a_grant_without_the_acknowledgement() {
    let mut world = two_pods_with_leases(2, 2);
    world.sabotage = Some(Sabotage::GrantUnacknowledged);
    assert_violates(ONE_OWNER, world, A_MOVE_A_FAULT_AND_TWO_TICKS);
}

#[test]
fn the_check_catches_not_waiting_out_the_lease() {
    let mut world = two_pods_with_leases(2, 2);
    world.sabotage = Some(Sabotage::SkipTheWait);
    assert_violates(ONE_OWNER, world, A_MOVE_A_FAULT_AND_TWO_TICKS);
}

#[test]
fn the_check_catches_counting_the_lease_from_the_reply() {
    let mut world = two_pods_with_leases(2, 2);
    world.sabotage = Some(Sabotage::CountFromTheReply);
    assert_violates(ONE_OWNER, world, A_MOVE_A_FAULT_AND_TWO_TICKS);
}

#[test]
fn the_check_catches_an_operator_that_sets_no_timers() {
    let mut world = two_pods_with_leases(2, 2);
    world.sabotage = Some(Sabotage::NeverWake);
    assert_violates(PROGRESS, world, Bounds::NONE.faults(1));
}

#[test]
fn the_check_catches_a_recovery_without_the_record() {
    let mut world = two_pods_with_leases(2, 1);
    world.sabotage = Some(Sabotage::ForgetTheRecord);
    assert_violates(ONE_OWNER, world, Bounds::NONE.faults(2).ticks(1).coarse());
}
