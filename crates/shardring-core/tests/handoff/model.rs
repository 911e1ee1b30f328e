//! Every order of events, within bounds: two pods, one shard, two operators, and a Lease of two ticks.
//!
//! A pause is any stretch in which a process takes no step. The next owner takes all of its steps at once,
//! which is the worst that it can do, until a fault strikes it.
//!
//! `SHARDRING_MODEL=faults,ticks` looks further.

use shardring_core::handoff::Lease;
use stateright::{Checker, HasDiscoveries, Model, Property};

use crate::world::{Sabotage, World, millis};

const ONE_OWNER: &str = "never two owners";
const OWNED: &str = "once the faults end, every range is owned";

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct State {
    world: World,
    ticks: u8,
    faults: u8,
    /// Whether the first owner's pod may still become unready.
    may_change: bool,
    /// Whether the second worker still does everything at once.
    eager: bool,
    /// Once the faults have ended, whether the ring settled.
    healed: Option<bool>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    Tick,
    Unready,
    /// A worker gets a table, which need not be the newest.
    Deliver(usize, usize),
    /// It stops its work, and makes or finishes its calls.
    Work(usize),
    Operate(usize),
    Fault(Fault),
    Heal,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    Crash(usize),
    /// The second worker can fall behind from here on.
    Lag,
    Restart(usize),
    /// It renews, but its application has not stopped.
    SlowToStop(usize),
    LateRequest(usize),
    LateReply(usize),
    /// It gives up on a call, which may be made at any later time, and again.
    LoseCall(usize, bool),
    ReplayTable(usize),
    ReplayLease(usize),
    ForceDelete(usize),
    Garble(usize),
    Ready,
    RestartOperator,
    /// It acts without its watches having caught up.
    StaleOperator(usize),
    SecondOperator,
    LoseTable,
}

struct Handoff {
    start: World,
    faults: u8,
    ticks: u8,
    /// Whether to heal from every state, which costs far more than to reach it.
    heals: bool,
}

impl Handoff {
    fn new(sabotage: Option<Sabotage>, faults: u8, ticks: u8) -> Self {
        let mut start = World::new(2, 1, 2);
        assert!(!start.workers[0].owned.is_empty());
        start.sabotage = sabotage;
        Self { start, faults, ticks, heals: false }
    }

    fn apply(&self, world: &mut World, fault: Fault) {
        match fault {
            Fault::Crash(worker) => world.workers[worker].running = false,
            Fault::Restart(worker) => {
                world.workers[worker].running = false;
                world.start_worker(world.workers[worker].uid.clone());
            }
            Fault::SlowToStop(worker) => world.call(worker),
            Fault::LateRequest(worker) => world.send(worker),
            Fault::LateReply(worker) => {
                world.send(worker);
                world.serve(worker);
            }
            Fault::LoseCall(worker, made) => {
                world.send(worker);
                if made {
                    world.serve(worker);
                }
                world.time_out(worker);
            }
            Fault::ReplayTable(worker) => world.deliver(worker, self.start.tables.len() - 1),
            Fault::ReplayLease(worker) => {
                let uid = world.workers[worker].uid.clone();
                world.show(0, &uid, self.start.leases.get(&uid));
                world.act(0);
            }
            Fault::ForceDelete(worker) => world.force_delete(worker),
            Fault::Garble(worker) => {
                _ = world.leases.put(&world.workers[worker].uid, Some(Lease::Garbled(2)))
            }
            Fault::Lag => {}
            Fault::Ready => world.set_ready(0, true),
            Fault::RestartOperator => world.restart_operator(0),
            Fault::StaleOperator(operator) => _ = world.act(operator),
            Fault::SecondOperator => world.add_operator(),
            Fault::LoseTable => world.lose_table(),
        }
    }
}

/// The arrival of a request that was given up on costs no further fault.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Action {
    Step(Step),
    Stray(usize),
}

impl Model for Handoff {
    type State = State;
    type Action = Action;

    fn init_states(&self) -> Vec<State> {
        vec![State {
            world: self.start.clone(),
            ticks: self.ticks,
            faults: self.faults,
            may_change: true,
            eager: true,
            healed: None,
        }]
    }

    fn actions(&self, state: &State, actions: &mut Vec<Action>) {
        if state.healed.is_some() {
            return;
        }
        let world = &state.world;
        let (mut steps, mut faults) =
            (Vec::new(), vec![Fault::Ready, Fault::RestartOperator, Fault::LoseTable]);
        steps.extend(self.heals.then_some(Step::Heal));
        faults.extend(state.eager.then_some(Fault::Lag));
        steps.extend((state.ticks > 0).then_some(Step::Tick));
        steps.extend(state.may_change.then_some(Step::Unready));
        for (index, worker) in world.workers.iter().enumerate().filter(|(_, worker)| worker.running) {
            if index == 1 && state.eager {
                faults.extend([Fault::Crash(1), Fault::Restart(1), Fault::ForceDelete(1), Fault::Garble(1)]);
                continue;
            }
            steps.push(Step::Work(index));
            steps.extend((worker.seen..world.tables.len()).map(|table| Step::Deliver(index, table)));
            use Fault::*;
            let each = [
                Crash,
                Restart,
                SlowToStop,
                LateRequest,
                LateReply,
                ReplayTable,
                ReplayLease,
                ForceDelete,
                Garble,
            ];
            faults.extend(
                each.map(|fault| fault(index))
                    .into_iter()
                    .chain([LoseCall(index, false), LoseCall(index, true)]),
            );
        }
        for operator in 0..world.operators.len() {
            steps.push(Step::Operate(operator));
            faults.push(Fault::StaleOperator(operator));
        }
        faults.extend((world.operators.len() < 2).then_some(Fault::SecondOperator));
        steps.extend(faults.into_iter().filter(|_| state.faults > 0).map(Step::Fault));
        actions.extend(steps.into_iter().map(Action::Step).chain((0..world.strays.len()).map(Action::Stray)));
    }

    fn next_state(&self, state: &State, action: Action) -> Option<State> {
        let mut next = state.clone();
        let world = &mut next.world;
        match action {
            Action::Stray(stray) => world.serve_stray(stray),
            Action::Step(Step::Tick) => (world.now, next.ticks) = (world.now + millis(1000), state.ticks - 1),
            Action::Step(Step::Unready) => {
                world.set_ready(0, false);
                next.may_change = false;
            }
            Action::Step(Step::Deliver(worker, table)) => world.deliver(worker, table),
            Action::Step(Step::Work(worker)) => {
                world.stop(worker, usize::MAX);
                world.call(worker);
            }
            Action::Step(Step::Operate(operator)) => {
                world.observe(operator);
                world.act(operator);
                world.reread(operator);
            }
            Action::Step(Step::Fault(fault)) => {
                self.apply(world, fault);
                next.faults -= 1;
                next.eager &= fault != Fault::Lag;
            }
            Action::Step(Step::Heal) => {
                let healed = Some(world.heal(millis(1000)));
                // Every way of healing ends in one of two states.
                return Some(State { healed, ..self.init_states().remove(0) });
            }
        }
        if next.eager {
            next.world.work(1);
        }
        (next.world != state.world || next.eager != state.eager).then_some(next)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::always(ONE_OWNER, |_, state: &State| state.world.two_owners().is_none()),
            Property::always("epochs rise", |_, state: &State| {
                state.world.epochs_rise(state.world.tables.len() - 2)
            }),
            Property::always(OWNED, |_, state: &State| state.healed != Some(false)),
            Property::sometimes("the range moves", |_, state: &State| {
                !state.world.workers[1].owned.is_empty()
            }),
        ]
    }
}

fn check(bounds: &str, heals: bool) {
    for bounds in std::env::var("SHARDRING_MODEL").unwrap_or_else(|_| bounds.into()).split(' ') {
        let (faults, ticks) = bounds.split_once(',').expect("SHARDRING_MODEL is faults,ticks");
        let model = Handoff { heals, ..Handoff::new(None, faults.parse().unwrap(), ticks.parse().unwrap()) };
        let checker = model.checker().threads(2).spawn_dfs().join();
        println!("{faults} faults and {ticks} ticks: {} states", checker.unique_state_count());
        checker.assert_properties();
    }
}

#[test]
fn there_is_never_a_second_owner() {
    check("1,2 2,0", false);
}

#[test]
fn there_is_always_an_owner_in_the_end() {
    check("1,1", true);
}

fn catches(sabotage: Sabotage) {
    let checker = Handoff::new(Some(sabotage), 1, 2)
        .checker()
        .finish_when(HasDiscoveries::AnyFailures)
        .spawn_bfs()
        .join();
    println!("{sabotage:?}: {:?}", checker.assert_any_discovery(ONE_OWNER).into_actions());
}

#[test]
fn it_catches_a_grant_without_the_acknowledgement() {
    catches(Sabotage::GrantUnacknowledged);
}

#[test]
fn it_catches_not_waiting_out_the_lease() {
    catches(Sabotage::SkipTheWait);
}

#[test]
fn it_catches_counting_the_lease_from_the_reply() {
    catches(Sabotage::CountFromTheReply);
}
