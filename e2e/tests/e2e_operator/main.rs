//! Tests of the operator, which runs as a local process with the chart's rights, against a real API
//! server.
//!
//! Each test has a namespace of its own, a [`shardring_e2e::World`]. Most tests name their ring `r`
//! and their pods `a`, `b` and `c`. An operator, agent or worker runs until its variable is
//! dropped, which is why tests keep variables such as `_operator`. The harness's waits, such as
//! `settled`, `condition` and `event`, are assertions too: they fail the test when their time runs
//! out.
//!
//! The tests may use the harness and the public API of the project's crates.
//!
//! - `admission`: what the CRD refuses, and what it fills in
//! - `agent`: the sidecar's HTTP API
//! - `bad_input`: rings and pods that are accepted, but cannot work as written
//! - `deletion`: cleaning up after a ring
//! - `election`: handing leadership from one operator to the next
//! - `exclusive`: the Exclusive handoff, with workers on the Rust library
//! - `load`: load reports, and splitting shards
//! - `membership`: which pods are members
//! - `publishing`: what is written, and in which order
//! - `repair`: restoring a damaged ConfigMap or annotation
//! - `shard_functions`: the Rust library's one function for each shard
//! - `strategies`: placement, and the commands that predict it

mod admission;
mod agent;
mod bad_input;
mod deletion;
mod election;
mod exclusive;
mod load;
mod membership;
mod publishing;
mod repair;
mod shard_functions;
mod strategies;
