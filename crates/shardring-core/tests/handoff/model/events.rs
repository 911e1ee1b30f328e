//! What users and faults can do to the model's world.

use shardring_core::{Strategy, handoff::Lease};

use crate::world::{Loss, OPERATOR_0, OperatorId, WORKER_0, WorkerId, World};

/// Something that a user does on purpose.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Change {
    /// The first pod gets a weight whose tokens do not fit in the assignment.
    HugeWeight,
    SetLeaseSeconds(u32),
    RaiseMinGeneration,
    DoubleShards,
}

impl Change {
    /// Every change that can be made to a world.
    pub fn possible(world: &World) -> Vec<Self> {
        // A world whose workers go by shard number is there to check renumbering alone.
        if world.new_workers_go_by_number {
            return vec![Self::DoubleShards];
        }
        let other_lease_seconds = match world.settings.handoff.lease_seconds {
            1 => 2,
            _ => 1,
        };
        let mut changes = vec![
            Self::SetLeaseSeconds(other_lease_seconds),
            Self::RaiseMinGeneration,
        ];
        // Only under Ring does a weight take up room.
        if world.settings.strategy == Strategy::Ring {
            changes.push(Self::HugeWeight);
        }
        changes
    }

    pub fn apply(self, world: &mut World) {
        match self {
            Self::HugeWeight => world.set_weight(WORKER_0, "1000"),
            Self::SetLeaseSeconds(seconds) => world.settings_mut().handoff.lease_seconds = seconds,
            Self::RaiseMinGeneration => world.raise_min_generation(),
            Self::DoubleShards => world.double_shards(),
        }
    }
}

/// Something that goes wrong.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    Crash(WorkerId),
    Restart(WorkerId),
    /// The worker's pod and Lease are deleted, and the worker goes on running.
    ForceDelete(WorkerId),
    /// Someone else writes the worker's Lease.
    GarbleLease(WorkerId),
    /// The worker makes its calls, although its application has not stopped on what it lost.
    SlowToStop(WorkerId),
    /// The worker sends a call, which does not reach the API server until a later step.
    LateRequest(WorkerId),
    /// The API server carries out a call, and the reply does not arrive until a later step.
    LateReply(WorkerId),
    /// The worker gives up on a call that has not arrived. It can arrive at any later step, even
    /// more than once.
    LoseRequest(WorkerId),
    /// The worker gives up on a call that the API server has carried out. It can arrive again.
    LoseReply(WorkerId),
    /// The worker is shown the assignment that the model started with.
    ReplayAssignment(WorkerId),
    /// The first operator is shown the worker's Lease as it was when the model started, and acts.
    ReplayLease(WorkerId),
    /// The first pod turns ready again, perhaps in the middle of a move.
    ReadyAgain,
    RestartOperator,
    /// The operator acts before its watches have caught up.
    StaleOperator(OperatorId),
    /// A second operator starts, and both believe that they lead.
    SecondOperator,
    /// The ConfigMap is deleted under a running operator.
    DeleteConfigMap,
    /// The assignment is lost while the first operator is down.
    LoseAssignment(Loss),
}

impl Fault {
    /// The faults that strike the ring as a whole, or its operators.
    pub fn of_the_ring(world: &World) -> Vec<Self> {
        let mut faults = vec![
            Self::ReadyAgain,
            Self::RestartOperator,
            Self::DeleteConfigMap,
            Self::LoseAssignment(Loss::Deleted),
            Self::LoseAssignment(Loss::RingMadeAgain {
                annotations_stay: false,
            }),
        ];
        faults.extend(world.operators.keys().map(Self::StaleOperator));
        if world.operators.len() < 2 {
            faults.push(Self::SecondOperator);
        }
        faults
    }

    /// The faults that strike a running worker's process, pod or Lease.
    pub fn of_a_worker(worker: WorkerId) -> [Self; 4] {
        [
            Self::Crash(worker),
            Self::Restart(worker),
            Self::ForceDelete(worker),
            Self::GarbleLease(worker),
        ]
    }

    /// The faults that delay, lose or replay a running worker's messages.
    pub fn of_messages(worker: WorkerId) -> [Self; 7] {
        [
            Self::SlowToStop(worker),
            Self::LateRequest(worker),
            Self::LateReply(worker),
            Self::LoseRequest(worker),
            Self::LoseReply(worker),
            Self::ReplayAssignment(worker),
            Self::ReplayLease(worker),
        ]
    }

    /// Whether the fault leaves one more thing that can act at any later step: an operator, or a
    /// request that is still on its way. Each of those multiplies the number of states.
    pub fn adds_an_actor(self) -> bool {
        matches!(
            self,
            Self::SecondOperator | Self::LoseRequest(_) | Self::LoseReply(_)
        )
    }

    /// Makes the fault happen. A message that is replayed is taken from the world at the `start`.
    pub fn apply(self, world: &mut World, start: &World) {
        match self {
            Self::Crash(worker) => world.crash_worker(worker),
            Self::Restart(worker) => {
                world.restart_worker(worker);
            }
            Self::ForceDelete(worker) => world.force_delete_pod(worker),
            Self::GarbleLease(worker) => {
                let uid = &world.workers[worker].uid;
                world.leases.put(uid, Some(Lease::Garbled(1)));
            }
            Self::SlowToStop(worker) => world.finish_calls(worker),
            Self::LateRequest(worker) => world.send_call(worker),
            Self::LateReply(worker) => {
                world.send_call(worker);
                world.serve_call(worker);
            }
            Self::LoseRequest(worker) => {
                world.send_call(worker);
                world.time_out_call(worker);
            }
            Self::LoseReply(worker) => {
                world.send_call(worker);
                world.serve_call(worker);
                world.time_out_call(worker);
            }
            Self::ReplayAssignment(worker) => {
                world.deliver_assignment(worker, start.newest_index())
            }
            Self::ReplayLease(worker) => {
                let uid = world.workers[worker].uid.clone();
                world.show_lease(OPERATOR_0, &uid, start.leases.get(&uid));
                world.decide_and_act(OPERATOR_0);
            }
            Self::ReadyAgain => world.set_ready(WORKER_0, true),
            Self::RestartOperator => world.restart_operator(OPERATOR_0),
            Self::StaleOperator(operator) => world.decide_and_act(operator),
            Self::SecondOperator => world.add_operator(),
            Self::DeleteConfigMap => world.lose_assignment(Loss::Deleted),
            Self::LoseAssignment(loss) => {
                world.lose_assignment(loss);
                world.restart_operator(OPERATOR_0);
                world.read_config_map(OPERATOR_0);
            }
        }
    }
}
