//! The command line.

mod cluster;

use std::{
    io::{self, Write},
    process::ExitCode,
};

use clap::{Parser, Subcommand};
pub(crate) use cluster::ClusterArgs;

use crate::{crd, operator};

/// Gives each ready pod its own shards of a consistent-hash ring.
#[derive(Debug, Parser)]
#[command(name = "shardring", version)]
struct Cli {
    #[command(flatten)]
    cluster: ClusterArgs,
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Run the controller, for every namespace or for the one that --namespace names
    Operator(operator::Args),
    /// Print the CustomResourceDefinition
    Crd,
}

/// Runs the command that the process was given.
pub fn main() -> ExitCode {
    match run(Cli::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error)
            if error.downcast_ref::<io::Error>().is_some_and(|e| e.kind() == io::ErrorKind::BrokenPipe) =>
        {
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(Cli { cluster, command }: Cli) -> anyhow::Result<()> {
    match command {
        Command::Operator(args) => block_on(operator::run(args, cluster)),
        Command::Crd => Ok(io::stdout().write_all(crd::yaml().as_bytes())?),
    }
}

/// Two threads keep one ring's planning from delaying another, and more only cost memory.
fn block_on<T>(task: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?.block_on(task)
}
