//! Tests of `shardring-core` through its public API, in one program so that they link only once.
//! The Exclusive handoff has a program of its own, in `tests/handoff`.
//!
//! - Placement: `strategies` for what all strategies share, then `balanced`, `jump` and `ring` for
//!   each one, and `standbys`, `load` and `size`.
//! - Timing: `membership`, `rollouts` and `scaling`.
//! - The assignment: `format`, `lookup`, `whole_shards`, `publishing`, and `readers` for damaged
//!   input.
//! - Status: `reasons`.
//! - `support` has what the others share.

mod balanced;
mod format;
mod jump;
mod load;
mod lookup;
mod membership;
mod publishing;
mod readers;
mod reasons;
mod ring;
mod rollouts;
mod scaling;
mod size;
mod standbys;
mod strategies;
mod support;
mod whole_shards;
