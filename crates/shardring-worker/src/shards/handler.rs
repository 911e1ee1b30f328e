//! The worker's handler, which makes the release of a range wait for the calls on its shards.

use futures::{StreamExt, stream::FuturesUnordered};
use shardring_core::{Range, RangeSet};
use tokio::sync::{mpsc, oneshot};

use crate::{
    completion::Completion,
    handler::{BoxError, Grant, Handler, Release},
};

/// Asks the supervisor which cancelled calls may still be working on a range.
pub struct Question {
    pub range: Range,
    pub reply: oneshot::Sender<StoppingCalls>,
}

/// The calls that have been cancelled, and that a release must wait for.
pub struct StoppingCalls {
    /// All the calls that were made under an earlier number of shards.
    pub of_earlier_count: Completion,
    /// The other calls, each with the positions of its shard.
    pub by_shard: Vec<(Range, Completion)>,
}

/// Follows the pod's ranges on behalf of the supervisor.
pub struct ShardHandler {
    pub(super) questions: mpsc::UnboundedSender<Question>,
}

impl Handler for ShardHandler {
    /// Succeeds at once. The supervisor learns of new shards from the worker's view.
    async fn acquire(&self, _: &Grant) -> Result<(), BoxError> {
        Ok(())
    }

    /// Releases each shard as soon as its own call has returned, so that a slow one delays no other.
    async fn release(&self, release: &Release) {
        let stopping = self.ask_supervisor(release.range()).await;
        stopping.of_earlier_count.wait().await;

        let busy: RangeSet = stopping.by_shard.iter().map(|(range, _)| *range).collect();
        for idle in busy.gaps(release.range()) {
            release.stopped(idle);
        }

        let mut calls = FuturesUnordered::new();
        for (range, ended) in stopping.by_shard {
            calls.push(async move {
                ended.wait().await;
                range
            });
        }
        while let Some(range) = calls.next().await {
            release.stopped(range);
        }
    }
}

impl ShardHandler {
    async fn ask_supervisor(&self, range: Range) -> StoppingCalls {
        let (reply, answer) = oneshot::channel();
        let _ = self.questions.send(Question { range, reply });
        match answer.await {
            Ok(stopping) => stopping,
            // The supervisor has ended. Nobody can say that the calls have returned, so the range
            // must not be reported as stopped.
            Err(_) => std::future::pending().await,
        }
    }
}
