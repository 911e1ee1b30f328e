//! The counter example, on the sandbox's real kubelet and with a real PostgreSQL.
//!
//! These tests use the `shardring_e2e` harness. They need a sandbox of their own, because they stop
//! its API server, change its firewall, and mount this machine's files into pods.
//!
//! The tests are in two modules:
//!
//! - `chaos`: the counts stay right under traffic, while pods, the operator and the network fail
//! - `load`: a ring balances the load that the counters report
//!
//! The other modules support them:
//!
//! - `deployment`: deploying the example, and causing faults in it
//! - `traffic`: clients that increment counts
//! - `audit`: finding two owners of one key in the workers' own logs

mod audit;
mod chaos;
mod deployment;
mod load;
mod traffic;
