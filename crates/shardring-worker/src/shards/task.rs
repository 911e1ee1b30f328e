//! Calls the application's function for one shard, and again whenever it fails.

use std::{panic::AssertUnwindSafe, pin::pin, sync::Arc, time::Duration};

use futures::{FutureExt, future::BoxFuture};
use tokio::{
    sync::{mpsc, watch},
    time::sleep,
};
use tokio_util::sync::CancellationToken;

use super::{health::HealthTimer, shard::Shard};
use crate::{clock::now, driver::Command, handler::BoxError, view::View};

/// The pause after a first failure. It doubles with each further failure in a row.
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// A call that has not returned this long after it was cancelled is logged.
const SLOW_TO_STOP_AFTER: Duration = Duration::from_secs(30);
/// A shard is reported as failing after this many failures in a row.
const FAILURES_BEFORE_REPORTING: u32 = 5;

/// The application's function, with its type erased.
pub type ShardFunction = Arc<dyn Fn(Shard, CancellationToken, HealthTimer) -> Call + Send + Sync>;
type Call = BoxFuture<'static, Result<(), BoxError>>;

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
    /// the thread that should have cancelled it long ago.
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
        let (timer, healthy) = HealthTimer::new();
        let mut healthy = healthy.fuse();
        let mut call = pin!(call_catching_panics(function, self.shard, token, timer));
        let mut warning = pin!(warn_if_slow_to_stop(self.shard, self.stop.clone()).fuse());
        loop {
            tokio::select! {
                result = &mut call => return result,
                signal = &mut healthy => {
                    if signal.is_ok() {
                        self.forget_failures();
                    }
                }
                () = &mut warning => {}
            }
        }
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

async fn warn_if_slow_to_stop(shard: Shard, stop: CancellationToken) {
    stop.cancelled().await;
    sleep(SLOW_TO_STOP_AFTER).await;
    tracing::warn!(
        shard = shard.number,
        "the shard was cancelled {SLOW_TO_STOP_AFTER:?} ago, and has not stopped"
    );
}

/// Calls the function, and turns a panic into an error so that the call is made again.
async fn call_catching_panics(
    function: ShardFunction,
    shard: Shard,
    token: CancellationToken,
    timer: HealthTimer,
) -> Result<(), BoxError> {
    // The call is inside the future, because a function can panic before it has returned one.
    let call = AssertUnwindSafe(async { function(shard, token, timer).await });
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
    use shardring_core::handoff::Holding;

    use super::*;

    #[tokio::test]
    async fn no_call_is_made_from_a_tenth_of_a_lease_before_the_deadline() {
        let holding = Holding {
            id: 1,
            seconds: 1000,
        };
        let view_with_seconds_left = |seconds| View {
            holding: Some(holding),
            deadline: now() + Duration::from_secs(seconds),
            ..View::default()
        };
        let views = watch::Sender::new(view_with_seconds_left(99));
        let (commands, _receiver) = mpsc::unbounded_channel();
        let stop = CancellationToken::new();
        let function_stop = stop.clone();
        let context = TaskContext {
            // The function cancels its own task, which shows that it was called.
            function: Arc::new(move |_, _, _| {
                function_stop.cancel();
                async { Ok(()) }.boxed()
            }),
            views: views.subscribe(),
            commands: commands.downgrade(),
        };
        let shard = Shard {
            number: 0,
            count: 1,
            epoch: 1,
        };
        let mut task = pin!(ShardTask::new(context, shard, stop.clone()).run());

        assert!(task.as_mut().now_or_never().is_none());
        assert!(!stop.is_cancelled());

        views.send_replace(view_with_seconds_left(900));
        task.await;
        assert!(stop.is_cancelled());
    }

    #[test]
    fn the_pause_doubles_up_to_its_limit() {
        let millis = [0, 1, 2, 8, 9, u32::MAX].map(|failures| pause_after(failures).as_millis());
        assert_eq!(millis, [100, 200, 400, 25_600, 30_000, 30_000]);
    }
}
