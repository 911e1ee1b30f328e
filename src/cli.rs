//! The command line: it parses the arguments, and runs the command that they name.
//!
//! This is the top layer of the crate, so it may use every other module. `operator`, `agent` and
//! `run` have modules of their own, and `crd` and `completions` are a few lines in this file. Every
//! other command has a module here, and none imports another:
//!
//! - `status`, `watch`, `dashboard` and `drain` need a cluster.
//! - `lookup` and `plan` read either a cluster or files.
//! - `simulate` and `install` never use a cluster.
//!
//! The commands share the remaining modules:
//!
//! - `output` has the `--output` formats and prints to standard output, and `colour` colours text.
//! - `runtime` runs async code from a command that is not async.
//! - `cluster` reads a ring and its assignment once, and `feed` watches them.
//! - `reported_loads` reads the loads that workers report.
//! - `summary` and `notes` turn what was read into what people are shown.
//! - `route_json` writes the result of looking up a key as JSON.
//! - `pods` parses the made-up pods of `--pods`.

mod cluster;
mod colour;
mod dashboard;
mod drain;
mod feed;
mod install;
mod lookup;
mod notes;
mod output;
mod plan;
mod pods;
mod reported_loads;
mod route_json;
mod runtime;
mod simulate;
mod status;
mod summary;
mod watch;

use std::{io, process::ExitCode};

use anyhow::bail;
use clap::{CommandFactory, Parser, Subcommand};
use clap_complete::Shell;

use self::{
    output::{OutputFormat, print, print_json},
    runtime::block_on,
};
use crate::{agent, crd, kubeconfig::ClusterArgs, operator, run, text};

/// Gives each ready pod its own shards of a consistent-hash ring.
#[derive(Debug, Parser)]
#[command(name = "shardring", version)]
struct Cli {
    #[command(flatten)]
    cluster: ClusterArgs,
    /// The format of the output
    #[arg(
        long,
        short,
        global = true,
        value_enum,
        default_value_t,
        value_name = "FORMAT"
    )]
    output: OutputFormat,
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Run the controller, for every namespace or for the one that --namespace names
    Operator(operator::Args),
    /// Run the sidecar that joins a ring on behalf of an application in any language
    Agent(agent::Args),
    /// Run a command once for each shard that the pod owns
    Run(run::Args),
    /// Copy this program to a file or into a folder, as from an init container
    Install(install::Args),
    /// Show who owns what, what is moving, and what the ring is waiting for
    Status(status::Args),
    /// Print a line for each reassignment, as it happens
    Watch(watch::Args),
    /// Draw the rings of a namespace in a browser, live
    Dashboard(dashboard::Args),
    /// Print each key's shard, owner and epoch
    Lookup(lookup::Args),
    /// Show what a change of pods or settings would move, and change nothing
    Plan(plan::Args),
    /// Compare the balance and movement of every strategy, and of hash mod n
    Simulate(Box<simulate::Args>),
    /// Empty a pod, and wait until it is safe to remove
    Drain(drain::Args),
    /// Print the CustomResourceDefinition
    Crd,
    /// Print a shell's completion script
    Completions {
        /// The shell
        shell: Shell,
    },
}

/// Runs the command that the process's arguments name, and returns its exit code.
pub fn main() -> ExitCode {
    if let Some(exit_code) = run::run_if_helper() {
        return exit_code;
    }
    let Err(error) = run_command(Cli::parse()) else {
        return ExitCode::SUCCESS;
    };
    // A reader such as `head` closes the pipe when it has seen enough, which is not a failure.
    if is_broken_pipe(&error) {
        return ExitCode::SUCCESS;
    }
    eprintln!("error: {}", text::escape_controls(&format!("{error:#}")));
    ExitCode::FAILURE
}

fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

fn run_command(cli: Cli) -> anyhow::Result<()> {
    let cluster = cli.cluster;
    let output = cli.output;
    if output == OutputFormat::Svg && !matches!(cli.command, Command::Simulate(_)) {
        bail!("only simulate draws SVG");
    }
    match cli.command {
        Command::Operator(args) => block_on(operator::run(args, cluster)),
        Command::Agent(args) => block_on(agent::run(args, cluster)),
        Command::Run(args) => block_on(run::run(args, cluster)),
        Command::Install(args) => install::run(args),
        Command::Status(args) => block_on(status::run(args, cluster, output)),
        Command::Watch(args) => block_on(watch::run(args, cluster, output)),
        Command::Dashboard(args) => block_on(dashboard::run(args, cluster)),
        Command::Lookup(args) => lookup::run(args, &cluster, output),
        Command::Plan(args) => plan::run(args, &cluster, output),
        Command::Simulate(args) => simulate::run(&args, output),
        Command::Drain(args) => block_on(drain::run(args, cluster, output)),
        Command::Crd => print_crd(output),
        Command::Completions { shell } => print_completions(shell),
    }
}

fn print_crd(output: OutputFormat) -> anyhow::Result<()> {
    if output == OutputFormat::Json {
        print_json(&crd::definition())
    } else {
        print(&crd::yaml())
    }
}

fn print_completions(shell: Shell) -> anyhow::Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "shardring", &mut script);
    print(&String::from_utf8(script)?)
}
