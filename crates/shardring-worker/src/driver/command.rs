//! What an application can ask of the worker's background task.

use tokio::sync::oneshot;

/// A message from a [`crate::Worker`] to its background task.
pub enum Command {
    /// Take part in the ring, and accept the ranges that it gives.
    Resume,
    /// Release all ranges and give up the Lease.
    Pause,
    /// Pause, and send a confirmation as soon as the ownership check and the view reflect that.
    PauseAndConfirm(oneshot::Sender<()>),
    /// Declare that the application divides its work by shard number.
    GoByNumber,
    /// Show this text in the ring's status, or with `None` stop showing one.
    ReportTrouble(Option<String>),
    /// Note why a shard keeps failing, or with `None` that it no longer does.
    ReportShard { number: u32, cause: Option<String> },
}
