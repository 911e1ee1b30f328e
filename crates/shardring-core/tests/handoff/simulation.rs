//! The simulation, which tries thousands of random histories of rings too large for the model.
//!
//! # What is modelled
//!
//! A seed gives one history. It begins with a settled [`World`] of 2 to 24 pods and two operators,
//! with random settings and little room for the assignment. The operators' clocks, and those of
//! workers that start later, run up to a tenth too fast. In a third of the histories, most workers
//! go by shard number.
//!
//! A history has 120 rounds. In each, up to 150 ms pass, and a fault may strike or the workload may
//! scale or roll out. Then every process that is not paused takes some of its steps, in a random
//! order, so that messages are often late and sometimes lost. After the last round the faults stop,
//! and the ring is given time to settle.
//!
//! # What is checked
//!
//! - After each turn of a worker, no key has two owners, and the worker has not gone to sleep past
//!   its next renewal.
//! - At the end, the ring has settled in time, and epochs have risen throughout.
//! - With a rule broken on purpose, some history fails.
//!
//! # How to read a failure
//!
//! The test prints, for each kind of failure, how many histories had it, the details of one, and a
//! setting that replays that one alone:
//!
//! ```text
//! SHARDRING_SEEDS=17..18 cargo test --test handoff no_history -- --nocapture
//! ```
//!
//! A replay is exact, so you can add prints to `simulation/faults.rs` and `simulation/history.rs`
//! to see what happened. `SHARDRING_SEEDS=from..to` also runs more seeds, as `scripts/proofs` does.
//!
//! # Changing the code
//!
//! Every random choice comes from one generator. If you add, remove or reorder a draw, every seed
//! gives another history. The test prints how many assignments were published in all, and a
//! refactoring should leave that number as it is.
//!
//! # Parts
//!
//! `setup` draws the first world, `history` runs the rounds, `faults` draws what goes wrong in
//! them, and `failure` names the ways in which a history can fail.

mod failure;
mod faults;
mod history;
mod setup;

use std::{
    collections::BTreeMap,
    ops::Range,
    panic::{AssertUnwindSafe, catch_unwind},
};

use self::{
    failure::{Failure, FailureKind},
    history::History,
};
use crate::world::{OPERATOR_0, Sabotage, World};

const DEFAULT_SEEDS: Range<u64> = 0..3000;

/// What came of one seed's history.
struct Run {
    seed: u64,
    /// The number of assignments that were published, or what went wrong.
    result: Result<usize, Failure>,
}

fn seeds_to_run() -> Range<u64> {
    let Ok(text) = std::env::var("SHARDRING_SEEDS") else {
        return DEFAULT_SEEDS;
    };
    let (from, to) = text.split_once("..").expect("SHARDRING_SEEDS is from..to");
    from.parse().unwrap()..to.parse().unwrap()
}

/// Runs one history. A panic counts as a failure, so that its seed is reported too.
fn run_seed(seed: u64) -> Run {
    let result = match catch_unwind(|| History::new(seed).run()) {
        Ok(result) => result,
        Err(_) => Err(Failure::new(FailureKind::Panic, "its message is above")),
    };
    Run { seed, result }
}

/// Runs every other seed on a second thread.
fn run_on_two_threads(seeds: Range<u64>) -> Vec<Run> {
    let first_half = seeds.clone().step_by(2);
    let second_half = seeds.skip(1).step_by(2);
    let second_thread = std::thread::spawn(move || second_half.map(run_seed).collect::<Vec<_>>());
    let mut runs: Vec<_> = first_half.map(run_seed).collect();
    runs.extend(second_thread.join().unwrap());
    runs
}

#[test]
fn no_history_has_two_owners_and_each_ends_settled() {
    let runs = run_on_two_threads(seeds_to_run());

    let mut assignments = 0;
    let mut failures_by_kind = BTreeMap::<FailureKind, Vec<_>>::new();
    for run in &runs {
        match &run.result {
            Ok(count) => assignments += count,
            Err(failure) => {
                let same_kind = failures_by_kind.entry(failure.kind).or_default();
                same_kind.push((run.seed, failure));
            }
        }
    }
    println!("{} histories, {assignments} assignments", runs.len());
    for failures in failures_by_kind.values() {
        let count = failures.len();
        let (seed, failure) = failures[0];
        let next_seed = seed + 1;
        println!("{count} like this; replay it with SHARDRING_SEEDS={seed}..{next_seed}");
        println!("{:?}: {}", failure.kind, failure.details);
    }
    assert!(failures_by_kind.is_empty());
}

#[test]
fn a_seed_gives_one_history() {
    for seed in 0..20 {
        let first_run = History::new(seed).run();
        let second_run = History::new(seed).run();
        assert_eq!(first_run, second_run, "seed {seed}");
    }
}

/// Whether any history fails in a given way, once `break_world` has changed its first world.
fn some_history_fails(kind: FailureKind, break_world: impl Fn(&mut World)) -> bool {
    for seed in DEFAULT_SEEDS {
        let mut history = History::new(seed);
        break_world(&mut history.world);
        // A broken world can also panic, as when a key gets two owners while the ring settles.
        if let Ok(Err(failure)) = catch_unwind(AssertUnwindSafe(|| history.run()))
            && failure.kind == kind
        {
            return true;
        }
    }
    false
}

#[test]
fn the_simulation_finds_two_owners_when_a_rule_is_broken() {
    for sabotage in [
        Sabotage::GrantUnacknowledged,
        Sabotage::SkipTheWait,
        Sabotage::CountFromTheReply,
        Sabotage::HideGoingByNumber,
    ] {
        let is_found = some_history_fails(FailureKind::TwoOwners, |world| {
            world.sabotage = Some(sabotage);
        });
        assert!(is_found, "{sabotage:?}");
    }
}

#[test]
fn the_simulation_finds_two_owners_when_clocks_drift_too_far() {
    // This clock is half too fast, and the promise allows a tenth.
    let is_found = some_history_fails(FailureKind::TwoOwners, |world| {
        world.operators[OPERATOR_0].clock.rate = 1500;
    });
    assert!(is_found);
}

#[test]
fn the_simulation_finds_that_epochs_go_back_without_the_record() {
    let is_found = some_history_fails(FailureKind::EpochDidNotRise, |world| {
        world.sabotage = Some(Sabotage::ForgetTheRecord);
    });
    assert!(is_found);
}

#[test]
fn the_simulation_finds_a_ring_that_never_settles_when_the_operator_sets_no_timers() {
    let is_found = some_history_fails(FailureKind::DidNotSettle, |world| {
        world.sabotage = Some(Sabotage::NeverWake);
    });
    assert!(is_found);
}
