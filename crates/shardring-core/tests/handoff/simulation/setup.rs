//! Draws the world that a history begins in.

use fastrand::Rng;
use shardring_core::{Handoff, Membership, Mode, Settings, Strategy};

use crate::{support::millis, world::World};

const KIB: usize = 1024;
/// The operator overestimates an assignment's size, so each pod is allowed this many bytes more
/// than its text takes.
const EXTRA_BYTES_PER_POD: usize = 150;

/// Returns true about once in so many calls.
pub fn one_in(rng: &mut Rng, times: u32) -> bool {
    rng.u32(..times) == 0
}

/// A settled ring with two operators, which have both just started.
pub fn random_world(rng: &mut Rng) -> World {
    let pod_count = random_pod_count(rng);
    let by_number = one_in(rng, 3);
    let mut world = World::settled(pod_count, random_settings(rng, by_number));
    if by_number {
        declare_some_workers(&mut world, rng);
    }
    // These come after the ring has settled, because they could keep it from settling.
    add_delays_and_limits(world.settings_mut(), rng);
    world.adopt_pods();

    let present_size = world.assignment().encode().len() + EXTRA_BYTES_PER_POD * pod_count;
    world.room.table = present_size + random_spare_room(rng);

    world.add_operator();
    for operator in world.operators.keys() {
        // A change of rate makes the clock jump, which a running process must not see.
        world.operators[operator].clock.rate = random_clock_rate(rng);
        world.restart_operator(operator);
    }
    for worker in &mut world.workers {
        worker.loop_time = millis(rng.u64(..20));
    }
    world
}

/// Makes most of the workers go by shard number, and all those that start later.
fn declare_some_workers(world: &mut World, rng: &mut Rng) {
    world.new_workers_go_by_number = true;
    for worker in world.workers.keys() {
        if !one_in(rng, 5) {
            world.go_by_number(worker);
        }
    }
    world.settle();
}

/// Most rings are small, and one in twenty is large.
fn random_pod_count(rng: &mut Rng) -> usize {
    if rng.u8(..20) == 0 {
        24
    } else {
        rng.usize(2..=8)
    }
}

/// The bytes that the assignment may grow by. There is never room for a weight of 1000 under Ring,
/// and in a third of the histories there is hardly any for another pod.
fn random_spare_room(rng: &mut Rng) -> usize {
    if rng.u8(..3) == 0 { KIB } else { 16 * KIB }
}

/// A rate from true time to a tenth too fast, which is as far apart as the promise lets clocks be.
/// Each of the two extremes comes in about a quarter of the draws.
pub fn random_clock_rate(rng: &mut Rng) -> u32 {
    (950 + rng.u32(..200)).clamp(1000, 1100)
}

/// A history lasts about nine seconds, so Leases are short enough to run out during it.
pub fn random_lease_seconds(rng: &mut Rng) -> u32 {
    rng.choice([1, 1, 2, 3, 6]).unwrap()
}

/// Workers that go by shard number stay out of a ring with the Ring strategy, so they never get it.
pub fn random_strategy(rng: &mut Rng, by_number: bool) -> Strategy {
    if by_number {
        return rng.choice([Strategy::Balanced, Strategy::Jump]).unwrap();
    }
    let strategies = [
        Strategy::Balanced,
        Strategy::Balanced,
        Strategy::Ring,
        Strategy::Jump,
    ];
    rng.choice(strategies).unwrap()
}

fn random_settings(rng: &mut Rng, by_number: bool) -> Settings {
    let mut settings = Settings {
        handoff: Handoff {
            mode: Mode::Exclusive,
            lease_seconds: random_lease_seconds(rng),
            release_timeout_seconds: rng.u32(1..=4),
            // This is 0 or 1, equally often.
            warmup_seconds: rng.u32(0..=3) / 2,
            ..Handoff::default()
        },
        strategy: random_strategy(rng, by_number),
        standbys: rng.u8(0..=2),
        shards: rng.u32(1..=24).try_into().unwrap(),
        ..Settings::default()
    };
    settings.ring.virtual_nodes = 2;
    settings
}

fn add_delays_and_limits(settings: &mut Settings, rng: &mut Rng) {
    settings.membership = Membership {
        join_delay_seconds: random_delay_seconds(rng),
        unready_grace_seconds: random_delay_seconds(rng),
        restart_hold_seconds: random_delay_seconds(rng),
        rollout_hold_seconds: rng.u32(0..=2),
        max_share_percent: random_limit_percent(rng),
        ..Membership::PROMPT
    };
    settings.handoff.max_moving_percent = random_limit_percent(rng);
}

/// One second in a quarter of the draws, and otherwise no delay.
fn random_delay_seconds(rng: &mut Rng) -> u32 {
    if rng.u32(..4) == 3 { 1 } else { 0 }
}

/// From 30 to 99 in about a quarter of the draws, and otherwise 100, which is no limit.
fn random_limit_percent(rng: &mut Rng) -> u32 {
    rng.u32(30..300).min(100)
}
