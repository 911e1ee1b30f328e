//! Tests of the Go and Python clients, against the real agent and operator.
//!
//! - `callbacks`: callbacks that are slow or never return, in the programs `slow.go` and `slow.py`
//! - `examples`: the examples that come with each client
//! - `shards`: one function for each shard, in the programs `shards.go` and `shards.py`
//!
//! Those use the other parts:
//!
//! - `go`: building a Go program
//! - `journal`: what the calls of a shard function have recorded
//! - `python`: running a Python program
//! - `renewals`: letting a Lease's time pass

mod callbacks;
mod examples;
mod go;
mod journal;
mod python;
mod renewals;
mod shards;
