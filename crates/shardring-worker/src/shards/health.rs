//! Decides when a call has lasted long enough for its shard's earlier failures to be forgotten.

use std::{convert::Infallible, time::Duration};

use tokio::{sync::oneshot, time::sleep};

/// Work that has lasted this long is taken to be sound.
const HEALTHY_AFTER: Duration = Duration::from_secs(10);

/// Times the part of a call that shows whether its shard works.
///
/// [`crate::Join::start_timed_shards`] gives one to each call.
pub struct HealthTimer {
    healthy: oneshot::Sender<()>,
}

impl HealthTimer {
    /// Makes a timer, and a receiver that gets a message if the timer runs to its end.
    pub(super) fn new() -> (Self, oneshot::Receiver<()>) {
        let (healthy, receiver) = oneshot::channel();
        (Self { healthy }, receiver)
    }

    /// Runs `work`. If that lasts 10 seconds, the shard's earlier failures are forgotten.
    pub async fn time<T>(self, work: impl Future<Output = T>) -> T {
        tokio::select! {
            result = work => result,
            never = self.run() => match never {},
        }
    }

    async fn run(self) -> Infallible {
        sleep(HEALTHY_AFTER).await;
        let _ = self.healthy.send(());
        std::future::pending().await
    }
}
