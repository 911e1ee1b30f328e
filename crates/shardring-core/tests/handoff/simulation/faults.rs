//! Draws what goes wrong in a history, and what users change.
//!
//! Each function picks one event by matching on a random number. An arm that covers more numbers
//! is picked more often.

use std::{collections::BTreeMap, time::Duration};

use fastrand::Rng;
use shardring_core::handoff::{Lease, Version};

use super::setup::{random_clock_rate, random_lease_seconds, random_strategy};
use crate::{
    support::millis,
    world::{Loss, OPERATOR_0, OPERATOR_1, OperatorId, WorkerId, World},
};

/// More shards than twice this would only make a history slow.
const MOST_SHARDS_TO_DOUBLE: u32 = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Process {
    Worker(WorkerId),
    Operator(OperatorId),
}

/// Makes faults happen, and remembers those that last for some time.
#[derive(Default)]
pub struct Faults {
    paused_until: BTreeMap<Process, Duration>,
    api_server_down_until: Duration,
    saved_leases: Vec<SavedLease>,
}

/// A version of a Lease that a later fault can bring back.
#[derive(Clone)]
struct SavedLease {
    uid: String,
    version: Version,
    lease: Lease,
}

impl Faults {
    pub fn is_paused(&self, process: Process, now: Duration) -> bool {
        self.paused_until
            .get(&process)
            .is_some_and(|&until| now < until)
    }

    pub fn api_server_is_up(&self, now: Duration) -> bool {
        self.api_server_down_until <= now
    }

    /// Makes one random fault happen, unless no worker is running.
    pub fn inject(&mut self, world: &mut World, rng: &mut Rng) {
        let running_workers: Vec<_> = world
            .workers
            .iter_enumerated()
            .filter(|(_, worker)| worker.running)
            .map(|(id, _)| id)
            .collect();
        let Some(worker) = rng.choice(running_workers) else {
            return;
        };
        match rng.u8(..38) {
            0..9 => change_pod(world, rng, worker),
            9..16 => self.disturb_worker(world, rng, worker),
            16..20 => self.disturb_lease(world, rng, worker),
            20..25 => change_settings(world, rng),
            25..29 => self.disturb_operator(world, rng),
            29..37 => change_workload(world, rng, worker),
            _ => lose_assignment(world, rng),
        }
    }

    fn disturb_worker(&mut self, world: &mut World, rng: &mut Rng, worker: WorkerId) {
        let on_or_off = rng.bool();
        match rng.u8(..13) {
            0 | 1 => world.crash_worker(worker),
            2 | 3 => {
                let new_worker = world.restart_worker(worker);
                world.workers[new_worker].clock.rate = random_clock_rate(rng);
            }
            4 | 5 => world.set_wants_ranges(worker, on_or_off),
            6..10 => {
                let until = random_later_time(world, rng);
                self.paused_until.insert(Process::Worker(worker), until);
            }
            10 | 11 => {
                let any_assignment = rng.usize(..world.published.len());
                world.deliver_assignment(worker, any_assignment);
            }
            _ => world.workers[worker].watch_works = on_or_off,
        }
    }

    fn disturb_lease(&mut self, world: &mut World, rng: &mut Rng, worker: WorkerId) {
        let uid = &world.workers[worker].uid;
        let saved = rng.choice(&self.saved_leases).cloned();
        match (rng.u8(..7), saved) {
            (0, _) => {
                world.leases.put(uid, None);
            }
            (1, _) => {
                world.leases.put(uid, Some(Lease::Garbled(1)));
            }
            // An operator's watch replays an old version.
            (2, Some(saved)) => {
                let operator = random_operator(rng);
                world.show_lease(operator, &saved.uid, Some((saved.version, saved.lease)));
            }
            // Someone writes an old version's content back.
            (3, Some(saved)) => {
                world.leases.put(&saved.uid, Some(saved.lease));
            }
            (4 | 5, _) if !world.abandoned_writes.is_empty() => {
                let any_write = rng.usize(..world.abandoned_writes.len());
                world.serve_abandoned_write(any_write);
            }
            _ => self.save_leases(world),
        }
    }

    fn save_leases(&mut self, world: &World) {
        for (uid, version, lease) in world.leases.list() {
            self.saved_leases.push(SavedLease {
                uid,
                version,
                lease,
            });
        }
    }

    fn disturb_operator(&mut self, world: &mut World, rng: &mut Rng) {
        let operator = random_operator(rng);
        let until = random_later_time(world, rng);
        match rng.u8(..5) {
            0 | 1 => {
                self.paused_until.insert(Process::Operator(operator), until);
            }
            2 | 3 => world.restart_operator(operator),
            _ => self.api_server_down_until = until,
        }
    }
}

fn change_pod(world: &mut World, rng: &mut Rng, worker: WorkerId) {
    let on_or_off = rng.bool();
    match rng.u8(..10) {
        0 | 1 => {
            let new_worker = world.add_pod();
            world.workers[new_worker].clock.rate = random_clock_rate(rng);
        }
        2..5 => world.set_ready(worker, on_or_off),
        5 => world.force_delete_pod(worker),
        // The pod's node is lost, and someone forces the pod out.
        6 => {
            world.crash_worker(worker);
            world.force_delete_pod(worker);
        }
        7 => world.replace_pod(worker),
        8 => world.set_draining(worker, on_or_off),
        _ => {
            let weight = rng.choice(["1", "2", "1000", "1000"]).unwrap();
            world.set_weight(worker, weight);
        }
    }
}

fn change_workload(world: &mut World, rng: &mut Rng, worker: WorkerId) {
    let new_name = format!("new-{}", rng.u32(..));
    match rng.u8(..8) {
        0 => world.set_replicas(rng.usize(1..=2 * world.pods.len() + 1)),
        1 => world.mark_leaving(worker),
        2 => {
            world.add_pod_of_revision(&new_name, rng.choice(["old", "new"]).unwrap());
        }
        // A rollout takes a step: a new pod is ready before its worker, and an old worker leaves.
        3..6 => {
            world.add_pod_of_revision(&new_name, "new");
            world.set_wants_ranges(worker, false);
        }
        _ => world.start_late_workers(),
    }
}

fn change_settings(world: &mut World, rng: &mut Rng) {
    match rng.u8(..8) {
        0 => world.settings_mut().strategy = random_strategy(rng, world.new_workers_go_by_number),
        1 => world.settings_mut().paused = rng.bool(),
        2 => world.raise_min_generation(),
        3 | 4 if world.settings.shards.count() <= MOST_SHARDS_TO_DOUBLE => world.double_shards(),
        _ => world.settings_mut().handoff.lease_seconds = random_lease_seconds(rng),
    }
}

fn lose_assignment(world: &mut World, rng: &mut Rng) {
    let any_assignment = rng.usize(..world.published.len());
    let annotations_stay = rng.bool();
    let losses = [
        Loss::Deleted,
        Loss::Edited(any_assignment),
        Loss::RolledBack(any_assignment),
        Loss::RingMadeAgain { annotations_stay },
    ];
    world.lose_assignment(rng.choice(losses).unwrap());

    // Half of the time, no operator is left that knows the assignment and could put it back.
    if rng.bool() {
        world.restart_operator(OPERATOR_0);
        world.restart_operator(OPERATOR_1);
    }
}

fn random_operator(rng: &mut Rng) -> OperatorId {
    OperatorId::from(rng.usize(..2))
}

/// A time up to one and a half Leases from now, so that some pauses outlast a holding.
fn random_later_time(world: &World, rng: &mut Rng) -> Duration {
    let lease_millis = 1000 * u64::from(world.settings.handoff.lease_seconds);
    world.now + millis(rng.u64(..lease_millis * 3 / 2))
}
