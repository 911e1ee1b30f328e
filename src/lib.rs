//! The `shardring` program: the resource, the operator and the command line.

pub mod cli;
pub mod crd;
mod input;
mod operator;
mod process;
mod text;
