//! Keeps one task running for each shard that the pod may work on.
//!
//! Within a pod, a task starts only when the previous task of its shard has ended, and so have all
//! tasks under an earlier number of shards.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use futures::FutureExt;
use shardring_core::{Range, Shards};
use tokio::sync::mpsc;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::{
    handler::{Question, ShardHandler, StoppingCalls},
    shard::Shard,
    task::{ShardFunction, ShardTask, TaskContext},
};
use crate::{
    clock::{now, sleep_until},
    completion::{Completion, wait_for_all},
    handler::BoxError,
    view::View,
    worker::Worker,
};

/// Makes the handler to start a worker with, and the supervisor to spawn on that worker.
pub fn prepare<F, Fut>(function: F) -> (ShardHandler, UnstartedSupervisor)
where
    F: Fn(Shard, CancellationToken) -> Fut + Send + Sync + 'static,
    Fut: Future<Output = Result<(), BoxError>> + Send + 'static,
{
    let (sender, questions) = mpsc::unbounded_channel();
    let supervisor = UnstartedSupervisor {
        function: Arc::new(move |shard, token| function(shard, token).boxed()),
        questions,
    };
    (ShardHandler { questions: sender }, supervisor)
}

/// A supervisor whose worker does not exist yet.
pub struct UnstartedSupervisor {
    function: ShardFunction,
    questions: mpsc::UnboundedReceiver<Question>,
}

impl UnstartedSupervisor {
    /// Starts to follow a worker. The supervisor ends when the worker's background task does.
    pub fn spawn(self, worker: &Worker) {
        let supervisor = Supervisor {
            context: TaskContext {
                function: self.function,
                views: worker.view.clone(),
                commands: worker.commands.downgrade(),
            },
            shards: None,
            running: BTreeMap::new(),
            stopping: BTreeMap::new(),
            of_earlier_count: Completion::complete(),
        };
        tokio::spawn(supervisor.run(self.questions));
    }
}

struct Supervisor {
    context: TaskContext,
    /// The shards that the numbers in `running` and `stopping` refer to.
    shards: Option<Shards>,
    running: BTreeMap<u32, RunningTask>,
    /// The last task of each shard to have been cancelled. It cannot end before earlier ones.
    stopping: BTreeMap<u32, Completion>,
    /// Complete when every task under an earlier number of shards has ended.
    of_earlier_count: Completion,
}

/// A task that has not been cancelled. Dropping this cancels it.
struct RunningTask {
    epoch: u64,
    ended: Completion,
    _cancel_on_drop: DropGuard,
}

impl Supervisor {
    async fn run(mut self, mut questions: mpsc::UnboundedReceiver<Question>) {
        let mut unanswered: Vec<Question> = Vec::new();
        loop {
            // A release begins only after the view has lost its range. So by following the newest
            // view first, the supervisor has cancelled every call that a question is about.
            let view = self.context.views.borrow_and_update().clone();
            let time = now();
            self.follow(&view, time);
            for question in unanswered.drain(..) {
                let _ = question.reply.send(self.stopping_calls(question.range));
            }

            tokio::select! {
                changed = self.context.views.changed() => {
                    if changed.is_err() {
                        return;
                    }
                }
                1.. = questions.recv_many(&mut unanswered, usize::MAX) => {}
                () = sleep_until(next_doubt(&view, time)) => {}
            }
        }
    }

    /// Cancels the tasks that a view does not allow, and starts those that are missing.
    fn follow(&mut self, view: &View, time: Duration) {
        let shards = view.lookup().and_then(|lookup| lookup.table().shards);
        if shards != self.shards {
            self.renumber(shards);
        }
        let Some(shards) = shards else {
            return;
        };

        let epochs = shards_to_run(view, shards, time);
        let unwanted = self
            .running
            .extract_if(.., |number, task| epochs.get(number) != Some(&task.epoch));
        for (number, task) in unwanted {
            self.stopping.insert(number, task.ended);
        }
        self.stopping.retain(|_, ended| !ended.is_complete());

        for (number, epoch) in epochs {
            if !self.running.contains_key(&number) {
                self.start(Shard {
                    number,
                    count: shards.count(),
                    epoch,
                });
            }
        }
    }

    /// Cancels every task, because the numbers of the shards have changed their meaning.
    fn renumber(&mut self, shards: Option<Shards>) {
        let mut tasks = vec![self.of_earlier_count.clone()];
        tasks.extend(std::mem::take(&mut self.stopping).into_values());
        for task in std::mem::take(&mut self.running).into_values() {
            tasks.push(task.ended);
        }

        let (all_ended, guard) = Completion::new();
        tokio::spawn(async move {
            wait_for_all(&tasks).await;
            drop(guard);
        });
        self.of_earlier_count = all_ended;
        self.shards = shards;
    }

    fn start(&mut self, shard: Shard) {
        let mut earlier_tasks = vec![self.of_earlier_count.clone()];
        earlier_tasks.extend(self.stopping.get(&shard.number).cloned());

        let stop = CancellationToken::new();
        let task = ShardTask::new(self.context.clone(), shard, stop.clone());
        let (ended, guard) = Completion::new();
        tokio::spawn(async move {
            // A task waits here even if it is cancelled meanwhile, so that its end also stands for
            // the end of the earlier ones.
            wait_for_all(&earlier_tasks).await;
            task.run().await;
            drop(guard);
        });

        let running = RunningTask {
            epoch: shard.epoch,
            ended,
            _cancel_on_drop: stop.drop_guard(),
        };
        self.running.insert(shard.number, running);
    }

    fn stopping_calls(&self, range: Range) -> StoppingCalls {
        let mut by_shard = Vec::new();
        if let Some(shards) = self.shards {
            for (&number, ended) in self.stopping.range(shards.touched_by(range)) {
                by_shard.push((shards.range(number), ended.clone()));
            }
        }
        StoppingCalls {
            of_earlier_count: self.of_earlier_count.clone(),
            by_shard,
        }
    }
}

/// Returns the number and the epoch of each shard that the pod may work on at this time.
fn shards_to_run(view: &View, shards: Shards, time: Duration) -> BTreeMap<u32, u64> {
    match view.ranges() {
        Some(ranges) if time < view.in_doubt_from() => ranges.owned_shards(shards),
        _ => BTreeMap::new(),
    }
}

/// Returns when the Lease comes into doubt, if that is still to come. Under Immediate handoff it
/// never does.
fn next_doubt(view: &View, time: Duration) -> Option<Duration> {
    let in_doubt_from = view.in_doubt_from();
    if view.deadline() == Duration::MAX || in_doubt_from <= time {
        return None;
    }
    Some(in_doubt_from)
}
