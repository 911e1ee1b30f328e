//! Random histories on virtual time, with many pods and drifting clocks.
//!
//! `SHARDRING_SEEDS=from..to` runs other seeds, or replays one.

use std::time::Duration;

use fastrand::Rng;
use shardring_core::{
    Handoff, Membership, Mode, Settings, Strategy,
    handoff::{Lease, Outcome},
};

use crate::world::{Sabotage, World, millis};

const ROUNDS: usize = 120;

struct History {
    rng: Rng,
    world: World,
    /// By worker and by operator, until when it is paused.
    paused: [Vec<Duration>; 2],
    /// Until when the API server is down.
    outage: Duration,
    /// How seldom a fault comes.
    calm: u32,
    old_leases: Vec<(String, u64, Lease)>,
}

impl History {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let handoff = Handoff {
            mode: Mode::Exclusive,
            lease_seconds: rng.u32(1..=3),
            release_timeout_seconds: rng.u32(1..=4),
            warmup_seconds: rng.u32(0..=3) / 2,
            ..Handoff::default()
        };
        let strategy =
            rng.choice([Strategy::Balanced, Strategy::Balanced, Strategy::Ring, Strategy::Jump]).unwrap();
        let mut settings = Settings {
            handoff,
            strategy,
            standbys: rng.u8(0..=2),
            shards: rng.u32(1..=24).try_into().unwrap(),
            ..Settings::default()
        };
        settings.ring.virtual_nodes = 2;
        let mut world = World::with(if rng.u8(..20) == 0 { 24 } else { rng.usize(2..=8) }, settings);
        world.change_settings(|settings| {
            let [join_delay_seconds, unready_grace_seconds, restart_hold_seconds] =
                [(); 3].map(|()| rng.u32(..4) / 3);
            let [max_share_percent, max_moving_percent] = [(); 2].map(|()| rng.u32(30..300).min(100));
            settings.membership = Membership {
                join_delay_seconds,
                unready_grace_seconds,
                restart_hold_seconds,
                max_share_percent,
                ..Membership::PROMPT
            };
            settings.handoff.max_moving_percent = max_moving_percent;
        });
        world.add_operator();
        let mut history = Self {
            calm: rng.u32(2..12),
            rng,
            world,
            paused: Default::default(),
            outage: Duration::ZERO,
            old_leases: Vec::new(),
        };
        for operator in 0..2 {
            history.world.operators[operator].rate = history.rate();
            history.world.restart_operator(operator);
        }
        history
    }

    /// Often as far apart as the promise allows.
    fn rate(&mut self) -> u32 {
        (950 + self.rng.u32(..200)).clamp(1000, 1100)
    }

    fn chance(&mut self, one_in: u32) -> bool {
        self.rng.u32(..one_in) == 0
    }

    fn pause(&mut self) -> Duration {
        self.world.now + millis(self.rng.u64(..1500 * u64::from(self.world.settings.handoff.lease_seconds)))
    }

    fn fault(&mut self) {
        let running: Vec<_> =
            (0..self.world.workers.len()).filter(|&worker| self.world.workers[worker].running).collect();
        let Some(worker) = self.rng.choice(running) else { return };
        let (uid, operator, until) =
            (self.world.workers[worker].uid.clone(), self.rng.usize(..2), self.pause());
        let (rate, flag, world) = (self.rate(), self.rng.bool(), &mut self.world);
        match self.rng.u8(..23) {
            0 | 1 => {
                let new = world.add_pod();
                world.workers[new].clock.0 = rate;
            }
            2..=4 => world.set_ready(worker, flag),
            5 => world.force_delete(worker),
            6 | 7 => {
                world.workers[worker].running = false;
                if flag {
                    let new = world.start_worker(uid);
                    world.workers[new].clock.0 = rate;
                }
            }
            8 => world.tell(worker, |holder, _| holder.want(flag)),
            9 | 10 => self.paused[0][worker] = until,
            11 => self.paused[1][operator] = until,
            12 => world.restart_operator(operator),
            13 => {
                _ = world
                    .leases
                    .put(&uid, flag.then_some(Lease::Garbled(world.settings.handoff.lease_seconds)))
            }
            14 => world.deliver(worker, self.rng.usize(..world.tables.len())),
            15 => {
                // An old version is shown to an operator, or even written back.
                if let Some((uid, version, lease)) = self.rng.choice(&self.old_leases).cloned() {
                    if flag {
                        world.show(operator, &uid, Some((version, lease)))
                    } else {
                        _ = world.leases.put(&uid, Some(lease))
                    }
                }
            }
            16 if !world.strays.is_empty() => world.serve_stray(self.rng.usize(..world.strays.len())),
            17 => world.change_settings(|settings| {
                settings.strategy = if flag { Strategy::Balanced } else { Strategy::Jump }
            }),
            18 if flag => self.outage = until,
            19 if flag && self.rng.bool() => world.lose_table(),
            20 => world.replace(worker),
            21 => world.pods.iter_mut().filter(|pod| pod.uid == uid).for_each(|pod| pod.draining = flag),
            22 => world.change_settings(|settings| settings.paused = flag),
            _ => self.old_leases.extend(world.leases.list()),
        }
    }

    fn run_worker(&mut self, worker: usize, reachable: bool) {
        let (tables, seen) = (self.world.tables.len(), self.world.workers[worker].seen);
        if reachable && seen < tables && !self.chance(4) {
            self.world.deliver(worker, (seen + self.rng.usize(..4)).min(tables - 1));
        }
        self.world.stop(worker, self.rng.usize(..3));
        if self.chance(3) {
            self.world.warm(worker);
        }
        self.world.send(worker);
        if self.chance(40) || !reachable && self.chance(5) {
            self.world.time_out(worker);
        }
        if reachable && !self.chance(4) {
            self.world.serve(worker);
        }
        if !self.chance(4) {
            self.world.answer(worker);
        }
    }

    fn run_operator(&mut self, operator: usize) {
        for step in [
            World::observe,
            World::reread,
            |world: &mut World, operator| _ = world.decide(operator),
            World::commit,
        ] {
            if !self.chance(4) {
                step(&mut self.world, operator);
            }
        }
        for _ in 0..2 * self.world.operators[operator].actions.len() {
            let action = self.rng.usize(..self.world.operators[operator].actions.len());
            if self.chance(20) {
                self.world.operators[operator].actions[action].1 = Some(Outcome::Failed);
            }
            if !self.chance(4) {
                self.world.progress(operator, action);
            }
            if self.world.operators[operator].actions.is_empty() {
                break;
            }
        }
    }

    /// The number of tables, or what went wrong.
    fn run(mut self) -> Result<usize, String> {
        for _ in 0..ROUNDS {
            self.world.now += millis(self.rng.u64(..150));
            self.paused[0].resize(self.world.workers.len(), Duration::ZERO);
            self.paused[1].resize(2, Duration::ZERO);
            let mut order: Vec<_> = (0..2)
                .flat_map(|kind| (0..self.paused[kind].len()).map(move |index| (kind, index)))
                .collect();
            self.rng.shuffle(&mut order);
            let reachable = self.outage <= self.world.now;
            if self.chance(self.calm) {
                self.fault();
            }
            for (kind, index) in order {
                match kind {
                    _ if self.world.now < self.paused[kind][index] => {}
                    0 if self.world.workers[index].running => {
                        self.run_worker(index, reachable);
                        if let Some(pair) = self.world.two_owners() {
                            return Err(format!("workers {pair:?} own one position at {:?}", self.world.now));
                        }
                    }
                    1 if reachable && (index == 0 || self.chance(4)) => self.run_operator(index),
                    _ => {}
                }
            }
        }
        self.world.change_settings(|settings| settings.membership.max_share_percent = 100);
        if self.world.sabotage.is_none() && !self.world.heal(millis(250)) {
            return Err(format!("it never settles: {}", self.world.table().encode()));
        }
        self.world.epochs_rise(0).then_some(self.world.tables.len()).ok_or("an epoch did not rise".into())
    }
}

#[test]
fn no_history_has_two_owners_and_each_ends_settled() {
    let seeds = std::env::var("SHARDRING_SEEDS").unwrap_or_else(|_| "0..3000".into());
    let (from, to) = seeds.split_once("..").expect("SHARDRING_SEEDS is from..to");
    let seeds = from.parse::<u64>().unwrap()..to.parse().unwrap();
    let run = |seed: u64| {
        let outcome = std::panic::catch_unwind(|| History::new(seed).run()).unwrap_or(Err("a panic".into()));
        outcome.unwrap_or_else(|why| panic!("{why}\nreplay it with SHARDRING_SEEDS={seed}..{}", seed + 1))
    };
    let tables: usize = std::thread::scope(|scope| {
        let halves = [0, 1]
            .map(|half| (seeds.clone().skip(half).step_by(2), &run))
            .map(|(seeds, run)| scope.spawn(move || seeds.map(run).sum::<usize>()));
        halves.into_iter().map(|half| half.join().unwrap()).sum()
    });
    println!("{} histories, {tables} tables", seeds.end - seeds.start);
}

#[test]
fn a_seed_gives_one_history() {
    assert!((0..20).all(|seed| History::new(seed).run() == History::new(seed).run()));
}

#[test]
fn it_finds_two_owners_when_a_rule_is_broken_or_clocks_drift_too_far() {
    let finds = |spoil: &dyn Fn(&mut World)| {
        (0..3000).any(|seed| {
            let mut history = History::new(seed);
            spoil(&mut history.world);
            history.run().is_err_and(|why| why.contains("own one position"))
        })
    };
    for sabotage in [Sabotage::GrantUnacknowledged, Sabotage::SkipTheWait, Sabotage::CountFromTheReply] {
        assert!(finds(&|world| world.sabotage = Some(sabotage)), "{sabotage:?}");
    }
    assert!(finds(&|world| world.operators[0].rate = 1500));
}
