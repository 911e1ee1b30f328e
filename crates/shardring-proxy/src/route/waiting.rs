//! The pauses between the attempts for a request whose key has no owner that can be reached.

use std::time::Duration;

use shardring_worker::View;
use tokio::{
    sync::watch,
    time::{Instant, sleep},
};

use crate::{context::Context, problem::Problem};

/// A peer that refuses a request usually gets the newest assignment within a millisecond or two.
const FIRST_PAUSE: Duration = Duration::from_millis(2);
const LONGEST_PAUSE: Duration = Duration::from_millis(250);

/// One request's wait.
pub struct Waiting<'a> {
    context: &'a Context,
    began_at: Instant,
    next_pause: Duration,
    gate_changes: watch::Receiver<()>,
}

impl<'a> Waiting<'a> {
    pub fn begin(context: &'a Context) -> Self {
        context.metrics.waited.inc();
        Self {
            context,
            began_at: Instant::now(),
            next_pause: FIRST_PAUSE,
            gate_changes: context.gate.changes(),
        }
    }

    /// Waits until another attempt is worth making, or fails if the request has waited too long.
    ///
    /// A new assignment ends the pause. So does a timer, since nothing here shows when a peer has
    /// caught up or come back.
    pub async fn pause(&mut self) -> Result<(), Problem> {
        let wait_timeout = self.context.config.wait_timeout;
        let time_left = wait_timeout.saturating_sub(self.began_at.elapsed());
        if time_left.is_zero() {
            return Err(Problem::NoOwner);
        }
        // The request counts as waiting only here, and not while a slow handler serves it.
        let share = self.context.waiting.try_take();
        let _share = share.ok_or(Problem::OverLimit("--max-waiting"))?;
        let pause = self.next_pause.mul_f64(0.5 + fastrand::f64() / 2.0);
        self.next_pause = (self.next_pause * 2).min(LONGEST_PAUSE);

        let worker = self.context.gate.worker();
        let generation = generation_of(&worker.view());
        tokio::select! {
            () = sleep(pause.min(time_left)) => {}
            _ = self.gate_changes.changed() => {}
            _ = worker.view_when(|view| generation_of(view) != generation) => {
                // The new owner may need a moment more, to hear of it too.
                self.next_pause = FIRST_PAUSE;
            }
        }
        Ok(())
    }
}

fn generation_of(view: &View) -> Option<u64> {
    Some(view.lookup()?.table().generation)
}
