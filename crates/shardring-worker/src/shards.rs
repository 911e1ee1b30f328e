//! Runs one call of the application's function for each shard that the pod owns.
//!
//! This is an ordinary use of a worker. A supervisor follows the worker's view, and starts and
//! cancels the calls. The worker's handler only makes each release wait until they have returned.
//!
//! This module may use every other module of the crate except `join` and `testing`. Its parts are:
//!
//! - `shard`: what the function is told about its shard.
//! - `health`: decides when earlier failures are forgotten.
//! - `doubt`: cancels every call when the Lease comes into doubt.
//! - `task`: calls the function for one shard, and again whenever it fails.
//! - `handler`: makes a release wait for the calls on its shards.
//! - `supervisor`: keeps one task running for each shard that the pod may work on.

mod doubt;
mod handler;
mod health;
mod shard;
mod supervisor;
mod task;

pub(crate) use self::supervisor::prepare;
pub use self::{health::HealthTimer, shard::Shard};
