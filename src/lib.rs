//! The `shardring` program: the ShardRing resource, the operator, the agent, the wrapper and the
//! command line.
//!
//! Decisions about who owns what are made in `shardring-core`. This crate reads their inputs from
//! a cluster or from files, and writes or prints the results. It may also use `shardring-kube`, and
//! the agent and the wrapper use `shardring-worker`.
//!
//! A module may import only the modules that its row names, so imports go one way.
//!
//! | Module | What it is for | May import |
//! |---|---|---|
//! | `text` | Wording and formatting for people | nothing |
//! | `process` | Logging, signals, listening sockets and the program's own file | nothing |
//! | `kubeconfig` | kubectl's flags for choosing a cluster | nothing |
//! | `input` | Reading the files that users give to commands | nothing |
//! | [`crd`] | The ShardRing's types, schema and validation | `text` |
//! | `agent` | The sidecar that joins a ring for an application | `process`, `kubeconfig` |
//! | `run` | The wrapper that runs a command for each shard | `process`, `kubeconfig` |
//! | `operator` | The controller of every ring | `text`, `process`, `kubeconfig`, `crd` |
//! | [`cli`] | Parsing the command line, and every other command | all of the above |
//!
//! [`crd`] and [`cli`] are public, and other programs depend on them.

mod agent;
pub mod cli;
pub mod crd;
mod input;
mod kubeconfig;
mod operator;
mod process;
mod run;
mod text;
