//! `shardring run`: runs a command once for each shard that the pod owns.
//!
//! This process is called the wrapper. It is an ordinary worker, built on `shardring-worker`, which
//! decides when a shard starts and stops, and starts a failed one again. The wrapper turns each of
//! those calls into a process group, and keeps two rules:
//!
//! - A call returns, and so releases its shard, only when its whole group has gone.
//! - No group outlives the Lease. The wrapper can be stopped or killed, so a second process, the
//!   watchdog, keeps this rule too. A command runs only once the watchdog has been told its group.
//!
//! This module may use `shardring-worker`, `kubeconfig` and `process`, but not the operator or the
//! command line. Its parts, each of which uses only those above it, are:
//!
//! - `args`: the flags.
//! - `placeholders`: the values that a shard's process is given.
//! - `checks`: what is refused before the ring is joined.
//! - `output`: passes the children's output and the log on, in whole lines.
//! - `orphans`: reaps the processes whose parents have gone.
//! - `signals`: the signals that stop the wrapper, and those that it passes on.
//! - `helper`: starts this program again, as a gate or a watchdog.
//! - `gate`: holds a command back until the watchdog knows its group.
//! - `watchdog`: kills every group at the deadline, or when the wrapper dies.
//! - `group`: one process group, from its start until all of it has gone.
//! - `metrics`: the counts for each shard.
//! - `health`: the routes for probes and metrics.
//! - `runner`: the function that the worker calls for each shard.
//! - This file: starting and stopping.

mod args;
mod checks;
mod gate;
mod group;
mod health;
mod helper;
mod metrics;
mod orphans;
mod output;
mod placeholders;
mod runner;
mod signals;
mod watchdog;

use std::{env, pin::pin, process::ExitCode, sync::Arc};

use anyhow::Context;
use shardring_worker::{Identity, Join, View, Worker};

pub use self::args::Args;
use self::{
    metrics::Metrics, output::Output, runner::Runner, signals::SignalsToPassOn, watchdog::Watchdog,
};
use crate::{kubeconfig::ClusterArgs, process};

/// Runs this process as a gate or a watchdog, if a wrapper started it as one.
///
/// These are not among the commands that clap parses. Users never run them, and building the parser
/// would delay every start of a shard.
pub fn run_if_helper() -> Option<ExitCode> {
    let mut arguments = env::args_os().skip(1);
    match arguments.next()?.to_str()? {
        gate::HELPER_NAME => Some(gate::main(arguments)),
        watchdog::HELPER_NAME => Some(watchdog::main()),
        _ => None,
    }
}

/// Runs the wrapper until it is told to stop, and has left the ring.
///
/// This must be called on the main thread, and it leaves that thread to `orphans`.
pub async fn run(args: Args, cluster: ClusterArgs) -> anyhow::Result<()> {
    let output = Output::start().context("cannot pass output on")?;
    args.log.init_with_writer(output.log_writer());
    let reap_orphans = orphans::adopt().context("cannot adopt orphaned processes")?;

    let wrapper = tokio::spawn(run_wrapper(args, cluster, output.clone()));
    let result = tokio::select! {
        result = wrapper => result?,
        never = reap_orphans => match never {},
    };
    output.flush().await;
    result
}

async fn run_wrapper(args: Args, cluster: ClusterArgs, output: Output) -> anyhow::Result<()> {
    let mut stop_signal = pin!(signals::stop_signal()?);
    // This keeps those signals from ending a wrapper that has no process to pass them to.
    SignalsToPassOn::listen()?;
    checks::check_program(&args)?;
    output::make_room_for_pipes(args.max_processes);
    let watchdog = Watchdog::start().context("cannot start the watchdog")?;
    let metrics = Metrics::default();
    let runner = Runner::new(args.clone(), watchdog.clone(), output, metrics.clone());

    let worker = tokio::select! {
        worker = start_worker(&args, &cluster, runner) => worker?,
        () = &mut stop_signal => return Ok(()),
    };
    if let Some(address) = &args.health_listen {
        let listener = process::listen(address).await?;
        let routes = health::routes(worker.clone(), metrics);
        tokio::spawn(axum::serve(listener, routes).into_future());
    }
    tokio::spawn(follow_deadline(worker.clone(), watchdog));

    let result = tokio::select! {
        result = take_part(&worker, &args) => result,
        () = stop_signal => Ok(()),
    };
    if !worker.view().has_left() {
        tracing::info!("leaving the ring, once every process has stopped");
    }
    worker.leave().await;
    result
}

/// Starts a worker that is paused, and so takes no Lease.
async fn start_worker(
    args: &Args,
    cluster: &ClusterArgs,
    runner: Runner,
) -> anyhow::Result<Worker> {
    let join = if args.require_exclusive {
        Join::exclusive(&args.ring)
    } else {
        Join::any_mode(&args.ring)
    };
    let runner = Arc::new(runner);
    let worker = join
        .identity(Identity::from_env()?)
        .client(cluster.connect().await?)
        .paused()
        .start_timed_shards(move |shard, cancelled, timer| {
            let runner = runner.clone();
            async move {
                let result = runner.run_shard(shard, cancelled, timer).await;
                // The worker reports only an error's own text, so its causes are put into that.
                result.map_err(|error| format!("{error:#}").into())
            }
        })
        .await?;
    Ok(worker)
}

/// Checks the ring and joins it. This returns only if the ring is refused, at once or later.
async fn take_part(worker: &Worker, args: &Args) -> anyhow::Result<()> {
    worker.joined().await?;
    let count = shard_count(&worker.view());
    if let Some(count) = count {
        checks::check_shard_count(args, count)?;
    }
    worker.resume();

    tokio::spawn(warn_of_too_many_shards(worker.clone(), args.clone(), count));
    Err(worker.refused().await.into())
}

/// Logs a warning whenever `shards` is changed to a count that would have been refused at the
/// start. Exiting would only stop the shards that can still run.
async fn warn_of_too_many_shards(worker: Worker, args: Args, mut count: Option<u32>) {
    loop {
        let view = worker.view_when(|view| shard_count(view) != count).await;
        count = shard_count(&view);
        if let Some(count) = count
            && let Err(error) = checks::check_shard_count(&args, count)
        {
            tracing::warn!("some shards may not run, and this pod could not start again: {error}");
        }
    }
}

fn shard_count(view: &View) -> Option<u32> {
    let shards = view.lookup()?.table().shards?;
    Some(shards.count())
}

/// Tells the watchdog each new deadline.
///
/// A view with no holding has a deadline of zero. That is not passed on, because the groups may
/// take until the holding's last deadline to stop. The worker begins no new holding until they have
/// gone.
async fn follow_deadline(worker: Worker, watchdog: Watchdog) {
    let mut deadline = None;
    loop {
        let view = worker
            .view_when(|view| !view.deadline().is_zero() && Some(view.deadline()) != deadline)
            .await;
        deadline = Some(view.deadline());
        watchdog.set_deadline(view.deadline());
    }
}
