//! Calls the application's function for one shard, and again whenever it fails.

use std::{panic::AssertUnwindSafe, pin::pin, sync::Arc, time::Duration};

use futures::{FutureExt, future::BoxFuture};
use tokio::{
    sync::{mpsc, watch},
    time::{sleep, timeout},
};
use tokio_util::sync::CancellationToken;

use super::shard::Shard;
use crate::{clock::now, driver::Command, handler::BoxError, view::View};

/// The pause after a first failure. It doubles with each further failure in a row.
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// A call that has lasted this long is taken to work, so earlier failures are forgotten.
const HEALTHY_AFTER: Duration = Duration::from_secs(10);
/// A shard is reported as failing after this many failures in a row.
const FAILURES_BEFORE_REPORTING: u32 = 5;

/// The application's function, with its type erased.
pub type ShardFunction =
    Arc<dyn Fn(Shard, CancellationToken) -> BoxFuture<'static, Result<(), BoxError>> + Send + Sync>;

/// What the tasks of all a worker's shards share.
#[derive(Clone)]
pub struct TaskContext {
    pub function: ShardFunction,
    pub views: watch::Receiver<View>,
    /// The sender is weak, so that dropping the last `Worker` still makes the pod leave the ring.
    pub commands: mpsc::WeakUnboundedSender<Command>,
}

/// The work on one shard under one epoch.
pub struct ShardTask {
    context: TaskContext,
    shard: Shard,
    stop: CancellationToken,
    failures_in_a_row: u32,
}

impl ShardTask {
    pub fn new(context: TaskContext, shard: Shard, stop: CancellationToken) -> Self {
        Self {
            context,
            shard,
            stop,
            failures_in_a_row: 0,
        }
    }

    /// Keeps the function running until the token is cancelled and the last call has returned.
    pub async fn run(mut self) {
        let stop = self.stop.clone();
        loop {
            stop.run_until_cancelled(self.wait_until_lease_is_sure())
                .await;
            if stop.is_cancelled() {
                break;
            }

            let result = self.call().await;
            if stop.is_cancelled() {
                if let Err(error) = result {
                    tracing::info!(shard = self.shard.number, %error, "stopped with an error");
                }
                break;
            }

            let cause = match result {
                Ok(()) => "it returned before it was cancelled".to_owned(),
                Err(error) => error.to_string(),
            };
            let pause = self.record_failure(cause);
            stop.run_until_cancelled(sleep(pause)).await;
        }
        self.forget_failures();
    }

    /// Reads the clock afresh before a call. A process that was frozen can wake this task before
    /// the supervisor, which would otherwise have cancelled it long ago.
    async fn wait_until_lease_is_sure(&mut self) {
        let views = &mut self.context.views;
        let is_sure = views.wait_for(|view| now() < view.in_doubt_from());
        if is_sure.await.is_err() {
            // The worker's background task has ended, so the Lease will never be renewed.
            self.stop.cancel();
        }
    }

    /// Makes one call of the function.
    async fn call(&mut self) -> Result<(), BoxError> {
        // Each call gets a token of its own, which is cancelled at the latest when the call has
        // returned. Tasks that a failed call has left behind then do not run beside the next call.
        let token = self.stop.child_token();
        let _cancel_on_return = token.clone().drop_guard();

        let function = self.context.function.clone();
        let mut call = pin!(call_catching_panics(function, self.shard, token));
        if let Ok(result) = timeout(HEALTHY_AFTER, &mut call).await {
            return result;
        }
        self.forget_failures();
        call.await
    }

    /// Logs and counts a failure, and returns the pause before the next call.
    fn record_failure(&mut self, cause: String) -> Duration {
        let pause = pause_after(self.failures_in_a_row);
        self.failures_in_a_row = self.failures_in_a_row.saturating_add(1);
        tracing::warn!(
            shard = self.shard.number,
            error = cause,
            "the shard has failed, and starts again in {pause:?}"
        );
        if self.is_failing() {
            self.report(Some(cause));
        }
        pause
    }

    fn forget_failures(&mut self) {
        if self.is_failing() {
            self.report(None);
        }
        self.failures_in_a_row = 0;
    }

    fn is_failing(&self) -> bool {
        self.failures_in_a_row >= FAILURES_BEFORE_REPORTING
    }

    fn report(&self, cause: Option<String>) {
        if let Some(commands) = self.context.commands.upgrade() {
            let number = self.shard.number;
            let _ = commands.send(Command::ReportShard { number, cause });
        }
    }
}

/// Calls the function, and turns a panic into an error so that the call is made again.
async fn call_catching_panics(
    function: ShardFunction,
    shard: Shard,
    token: CancellationToken,
) -> Result<(), BoxError> {
    // The call is inside the future, because a function can panic before it has returned one.
    let call = AssertUnwindSafe(async { function(shard, token).await });
    match call.catch_unwind().await {
        Ok(result) => result,
        Err(_panic) => Err("it panicked".into()),
    }
}

fn pause_after(earlier_failures: u32) -> Duration {
    let factor = 2_u32.saturating_pow(earlier_failures);
    FIRST_PAUSE.saturating_mul(factor).min(LONGEST_PAUSE)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pause_doubles_up_to_its_limit() {
        let millis = [0, 1, 2, 8, 9, u32::MAX].map(|failures| pause_after(failures).as_millis());
        assert_eq!(millis, [100, 200, 400, 25_600, 30_000, 30_000]);
    }
}
