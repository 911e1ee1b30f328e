//! Tests of `shardring run`, with real processes, the operator and a real API server.
//!
//! Every test has one ring named `r`, and wrappers for pods named `a`, `b` and `c`. The commands
//! are shell scripts, which record their starts and any overlap in a folder.
//!
//! - `proc`: what `/proc` says of a process
//! - `support`: the ring, its wrappers and the scripts' records
//! - `starting`: what a process is given, and when it is started
//! - `stopping`: releases, and reaping
//! - `faults`: no group outlives the Lease
//! - `output`: passing the children's output on
//! - `refusals`: the rings that a wrapper does not join
//! - `renumbering`: raising `shards`

mod faults;
mod output;
mod proc;
mod refusals;
mod renumbering;
mod starting;
mod stopping;
mod support;
