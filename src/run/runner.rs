//! The function that the worker calls for each shard: one run of the command.

use anyhow::{Context, anyhow};
use shardring_worker::{CancellationToken, HealthTimer, Shard};
use tokio::{
    sync::{Mutex, MutexGuard, Semaphore},
    time::{Instant, sleep},
};
use tracing::Instrument;

use super::{
    args::Args, group::Group, metrics::Metrics, output::Output, placeholders::Placeholders,
    signals::SignalsToPassOn, watchdog::Watchdog,
};

/// What the runs of all the shards share.
pub struct Runner {
    args: Args,
    watchdog: Watchdog,
    output: Output,
    metrics: Metrics,
    /// This has one permit for each process that `--max-processes` allows.
    free_places: Semaphore,
    /// When a process was last started. The shards queue for this lock, and so start one at a time.
    /// That also leaves one of the runtime's threads free to renew the Lease.
    last_start: Mutex<Option<Instant>>,
}

impl Runner {
    pub fn new(args: Args, watchdog: Watchdog, output: Output, metrics: Metrics) -> Self {
        Self {
            free_places: Semaphore::new(args.max_processes as usize),
            last_start: Mutex::new(None),
            args,
            watchdog,
            output,
            metrics,
        }
    }

    /// Runs the command for a shard, until it exits or the shard is cancelled. Either way, this
    /// returns only when the command's whole process group has gone.
    pub async fn run_shard(
        &self,
        shard: Shard,
        cancel: CancellationToken,
        timer: HealthTimer,
    ) -> anyhow::Result<()> {
        self.metrics.record_shard(shard.number());
        let span = tracing::error_span!("process", shard = shard.number());
        let result = self.run_once(shard, cancel, timer).instrument(span).await;
        if result.is_err() {
            self.metrics.record_failure(shard.number());
        }
        result
    }

    async fn run_once(
        &self,
        shard: Shard,
        cancel: CancellationToken,
        timer: HealthTimer,
    ) -> anyhow::Result<()> {
        let Ok(_place) = self.free_places.try_acquire() else {
            return Err(anyhow!(
                "the pod already runs {} processes: add pods, or raise --max-processes",
                self.args.max_processes
            ));
        };
        let mut last_start = tokio::select! {
            biased;
            () = cancel.cancelled() => return Ok(()),
            last_start = self.wait_for_turn() => last_start,
        };
        let signals = SignalsToPassOn::listen()?;
        let mut group = self.start(shard).context("cannot start the process")?;
        *last_start = Some(Instant::now());
        drop(last_start);
        self.metrics.record_start(shard.number());
        tracing::info!(epoch = shard.epoch(), pid = group.id(), "started");

        let result = tokio::select! {
            biased;
            () = cancel.cancelled() => Ok(()),
            // Waiting for a turn and stopping the group say nothing of whether the program works.
            status = timer.time(group.leader_exit(signals)) => match status {
                Ok(status) => Err(anyhow!("the process ended with {status}")),
                Err(error) => Err(anyhow!("cannot wait for the process: {error}")),
            },
        };
        group.stop(self.args.stop_timeout).await;
        self.metrics.record_stop(shard.number());
        if result.is_ok() {
            tracing::info!("stopped");
        }
        result
    }

    /// Waits until a process may be started. A shard that gives up waiting has used no turn.
    async fn wait_for_turn(&self) -> MutexGuard<'_, Option<Instant>> {
        let last_start = self.last_start.lock().await;
        if let Some(time) = *last_start
            && let Some(remaining) = self.args.start_interval.checked_sub(time.elapsed())
        {
            sleep(remaining).await;
        }
        self.watchdog.wait_for_holding().await;
        last_start
    }

    fn start(&self, shard: Shard) -> anyhow::Result<Group> {
        let placeholders = Placeholders::new(
            shard.number(),
            shard.count(),
            shard.epoch(),
            self.args.base_port,
        )?;
        let prefix = if self.args.prefix_output {
            format!("[shard {}] ", shard.number())
        } else {
            String::new()
        };
        let pipes = self.output.pipes(&prefix)?;
        Group::start(&self.args.command, &placeholders, pipes, &self.watchdog)
    }
}
