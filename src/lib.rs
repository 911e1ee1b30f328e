//! The `shardring` program: the resource, the operator and the command line.

pub mod cli;
pub mod crd;
mod operator;
mod process;
