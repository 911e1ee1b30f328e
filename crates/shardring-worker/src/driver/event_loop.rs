//! The loop of the worker's background task: wait for one event, apply it, and reconcile.

use std::{pin::pin, sync::Arc, time::Duration};

use futures::{
    StreamExt,
    future::{BoxFuture, OptionFuture},
};
use tokio::sync::{mpsc, oneshot};

use super::{command::Command, state::Driver};
use crate::{
    backend::{Backend, LeaseResult},
    clock::{now, sleep_until},
    handler::Handler,
};

/// After the last `Worker` has been dropped, the task goes on for at most this long, to release its
/// ranges and give up its Lease.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(30);

/// Runs a worker until every `Worker` has been dropped, and the pod has left the ring.
pub async fn run<H: Handler>(
    mut driver: Driver<H>,
    mut backend: Backend,
    mut commands: mpsc::UnboundedReceiver<Command>,
) {
    // These two futures live outside the loop, so that another event does not cancel them.
    let load = driver.load.clone();
    let mut report_load = pin!(load.run(backend.send_load));
    let mut lease_call: Option<BoxFuture<LeaseResult>> = None;

    let mut shutdown_deadline = None;
    while !is_finished(&driver, shutdown_deadline) {
        let wake_at = earliest(driver.holder.wake_at(now()), shutdown_deadline);
        let mut confirmation = None;
        tokio::select! {
            // This future never completes. It is here only to be polled.
            () = &mut report_load => {}
            Some(event) = backend.assignment_events.next() => driver.on_assignment_event(event),
            Some(result) = OptionFuture::from(lease_call.as_mut()) => {
                lease_call = None;
                driver.on_lease_result(result);
            }
            Some(event) = driver.handler_events.recv() => {
                driver.on_handler_event(event);
                // All waiting events are taken, so that one write of the Lease acknowledges them.
                while let Ok(event) = driver.handler_events.try_recv() {
                    driver.on_handler_event(event);
                }
            }
            command = commands.recv(), if shutdown_deadline.is_none() => match command {
                Some(command) => confirmation = apply_command(&mut driver, command),
                // The channel closes when the last `Worker` is dropped.
                None => {
                    shutdown_deadline = Some(now() + SHUTDOWN_TIMEOUT);
                    driver.holder.want(false);
                }
            },
            () = sleep_until(wake_at) => {}
        }

        if let Some(call) = driver.reconcile() {
            lease_call = Some((backend.call_lease)(call));
        }
        if let Some(confirmation) = confirmation {
            // The caller may have stopped waiting.
            let _ = confirmation.send(());
        }
    }
}

/// Applies a command, and returns the confirmation to send after the next reconcile, if it has one.
fn apply_command<H>(driver: &mut Driver<H>, command: Command) -> Option<oneshot::Sender<()>> {
    match command {
        Command::Resume => {
            driver.holder.want(true);
            None
        }
        Command::Pause => {
            driver.holder.want(false);
            None
        }
        Command::PauseAndConfirm(confirmation) => {
            driver.holder.want(false);
            Some(confirmation)
        }
        Command::GoByNumber => {
            driver.holder.go_by_number();
            None
        }
        Command::ReportTrouble(text) => {
            driver.reported_trouble = text;
            None
        }
        Command::ReportShard { number, cause } => {
            let failing_shards = Arc::make_mut(&mut driver.failing_shards);
            match cause {
                Some(cause) => failing_shards.insert(number, cause),
                None => failing_shards.remove(&number),
            };
            None
        }
    }
}

/// Whether a shutdown has begun, and has either succeeded or run out of time.
fn is_finished<H>(driver: &Driver<H>, shutdown_deadline: Option<Duration>) -> bool {
    let Some(deadline) = shutdown_deadline else {
        return false;
    };
    now() >= deadline || driver.holder.has_left()
}

/// Returns the earlier of two times, where `None` means never.
fn earliest(first: Option<Duration>, second: Option<Duration>) -> Option<Duration> {
    [first, second].into_iter().flatten().min()
}
