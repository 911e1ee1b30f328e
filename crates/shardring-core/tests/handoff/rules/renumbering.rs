//! Raising `shards`: every worker that goes by shard number stops before any new number starts.

use shardring_core::{Cause, Load, Strategy};

use super::support::{LEASE, member, run_operator_for_status, with_shards, working_epoch};
use crate::world::{OPERATOR_0, WORKER_0, WORKER_1, WORKER_2, World};

/// Three pods that go by shard number, with two shards each.
fn three_pods_by_number() -> World {
    let mut world = World::settled(3, with_shards(6));
    world.all_go_by_number();
    world.settle();
    assert!(world.is_settled());
    world
}

fn published_shards(world: &World) -> u32 {
    world.assignment().shards.unwrap().count()
}

/// Asserts that the ring has settled with 12 shards, all of which have epochs above a generation.
fn assert_renumbered_after(world: &World, generation: u64) {
    assert!(world.is_settled());
    assert_eq!(published_shards(world), 12);
    for member in &world.assignment().members {
        assert!(member.ranges.owns.values().all(|&epoch| epoch > generation));
    }
}

#[test]
fn nothing_is_granted_until_the_slowest_worker_has_stopped() {
    let mut world = three_pods_by_number();
    let generation = world.assignment().generation;
    let ranges: Vec<_> = member(&world, WORKER_0).ranges.owns.into_keys().collect();

    world.double_shards();
    world.run_operator(OPERATOR_0);
    world.run_worker(WORKER_0);
    world.run_worker(WORKER_1);
    let status = run_operator_for_status(&mut world);
    assert_eq!(status.waiting_for, [Cause::Releasing]);
    assert_eq!(published_shards(&world), 6);
    assert!(member(&world, WORKER_0).ranges.owns.is_empty());
    assert!(member(&world, WORKER_1).ranges.owns.is_empty());

    world.run_worker(WORKER_2);
    world.settle();
    assert_renumbered_after(&world, generation);
    let ranges_now: Vec<_> = member(&world, WORKER_0).ranges.owns.into_keys().collect();
    assert_eq!(ranges_now, ranges);
}

#[test]
fn a_new_operator_waits_for_a_worker_whose_pod_and_lease_are_gone() {
    let mut world = three_pods_by_number();
    let generation = world.assignment().generation;
    // The crashed worker's application goes on working until its deadline.
    world.crash_worker(WORKER_2);
    world.force_delete_pod(WORKER_2);
    world.double_shards();
    world.restart_operator(OPERATOR_0);

    world.run_for(LEASE / 2);
    assert_eq!(published_shards(&world), 6);
    assert_eq!(working_epoch(&world, WORKER_0), None);

    world.run_for(LEASE);
    assert_renumbered_after(&world, generation);
}

#[test]
fn a_pod_that_joins_meanwhile_waits_for_the_new_numbers() {
    let mut world = three_pods_by_number();
    world.crash_worker(WORKER_2);
    world.double_shards();
    world.settle();

    let newcomer = world.add_pod();
    world.run_for(LEASE / 2);
    assert_eq!(working_epoch(&world, newcomer), None);

    world.run_for(LEASE);
    assert_eq!(published_shards(&world), 12);
    assert!(working_epoch(&world, newcomer).is_some());
}

#[test]
fn a_worker_that_goes_by_position_is_not_interrupted() {
    let mut world = World::settled(2, with_shards(6));
    world.go_by_number(WORKER_1);
    world.settle();
    let by_position = world.workers[WORKER_0].owned.clone();
    let epoch_by_number = working_epoch(&world, WORKER_1).unwrap();

    world.double_shards();
    world.settle();
    assert_eq!(published_shards(&world), 12);
    assert_eq!(world.workers[WORKER_0].owned, by_position);
    assert!(working_epoch(&world, WORKER_1).unwrap() > epoch_by_number);
}

#[test]
fn a_late_declaration_replaces_the_holding() {
    let mut world = World::settled(1, with_shards(6));
    assert!(!member(&world, WORKER_0).holding.unwrap().goes_by_number());

    world.go_by_number(WORKER_0);
    assert_eq!(working_epoch(&world, WORKER_0), None);

    world.settle();
    assert!(member(&world, WORKER_0).holding.unwrap().goes_by_number());
    assert!(working_epoch(&world, WORKER_0).is_some());
}

/// An operator that does not know the declaration raises the number at once, with the same epochs.
#[test]
fn a_worker_gives_up_grants_that_are_renumbered_under_it() {
    let mut world = three_pods_by_number();
    let mut renumbered = (**world.assignment()).clone();
    renumbered.generation += 1;
    renumbered.shards = Some(12.try_into().unwrap());

    world.notify_holder(WORKER_0, |holder, _| {
        holder.table(&renumbered);
    });
    assert_eq!(working_epoch(&world, WORKER_0), None);
}

#[test]
fn a_worker_stays_out_while_the_ring_has_no_whole_shards() {
    let splitting = Load {
        split: true,
        ..Load::default()
    };
    for (strategy, load) in [
        (Strategy::Ring, None),
        (Strategy::Balanced, Some(splitting)),
    ] {
        let mut world = three_pods_by_number();
        world.settings_mut().strategy = strategy;
        world.settings_mut().load = load;
        // The workers are stopped by ordinary releases, before they are shown the change.
        world.run_operator(OPERATOR_0);
        assert!(world.assignment().whole_shards().is_ok());
        assert!(member(&world, WORKER_0).ranges.owns.is_empty());

        world.run_for(LEASE);
        assert!(world.workers.iter().all(|worker| worker.holder.has_left()));

        world.settings_mut().strategy = Strategy::Balanced;
        world.settings_mut().load = None;
        world.run_for(LEASE);
        assert!(world.is_settled());
        assert!(working_epoch(&world, WORKER_0).is_some());
    }
}
