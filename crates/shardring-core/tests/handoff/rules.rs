//! One test for each rule in docs/exclusive.md.
//!
//! Each test sets up a [`World`](crate::world::World), and takes it through one chosen order of
//! events. `World::settle` and `World::run_for` also assert that no key has two owners.
//!
//! - `moves`: a planned move, from `incoming` through `releasing` to the next owner.
//! - `holdings`: what a worker's holding is, and what ends it.
//! - `failover`: how the operator takes ranges from a worker that does not give them up.
//! - `outages`: what happens while the operator or the API server is down or slow.
//! - `recovery`: starting again when no assignment can be trusted.
//! - `renumbering`: raising `shards` under workers that go by shard number.
//! - `rollouts`: a new pod that is ready before it has its Lease.
//! - `support`: the worlds and helpers that these share.

mod failover;
mod holdings;
mod moves;
mod outages;
mod recovery;
mod renumbering;
mod rollouts;
mod support;
