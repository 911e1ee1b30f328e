//! Keeps one task running for each shard that the pod may work on.
//!
//! Within a pod, a task starts only when the previous task of its shard has ended, and so have all
//! tasks under an earlier number of shards.

use std::{collections::BTreeMap, sync::Arc};

use futures::FutureExt;
use shardring_core::{Range, RangeSet, Shards};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use super::{
    doubt::DoubtAlarm,
    handler::{Question, ShardHandler, StoppingCalls},
    health::HealthTimer,
    shard::Shard,
    task::{ShardFunction, ShardTask, TaskContext},
};
use crate::{
    clock::now,
    completion::{Completion, wait_for_all},
    handler::BoxError,
    view::View,
    worker::Worker,
};

/// Makes the handler to start a worker with, and the supervisor to spawn on that worker.
pub fn prepare<F, Fut>(function: F) -> (ShardHandler, UnstartedSupervisor)
where
    F: Fn(Shard, CancellationToken, HealthTimer) -> Fut + Send + Sync + 'static,
    Fut: Future<Output = Result<(), BoxError>> + Send + 'static,
{
    let (sender, questions) = mpsc::unbounded_channel();
    let supervisor = UnstartedSupervisor {
        function: Arc::new(move |shard, token, timer| function(shard, token, timer).boxed()),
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
            doubt: DoubtAlarm::start(worker.view.clone()),
            has_part_of_a_shard: false,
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
    doubt: DoubtAlarm,
    has_part_of_a_shard: bool,
    /// The shards that the numbers in `running` and `stopping` refer to.
    shards: Option<Shards>,
    running: BTreeMap<u32, RunningTask>,
    /// The last task of each shard to have been cancelled. It cannot end before earlier ones.
    stopping: BTreeMap<u32, Completion>,
    /// Complete when every task under an earlier number of shards has ended.
    of_earlier_count: Completion,
}

/// A task that the supervisor has not cancelled.
struct RunningTask {
    epoch: u64,
    stop: CancellationToken,
    ended: Completion,
}

impl RunningTask {
    fn cancel(self) -> Completion {
        self.stop.cancel();
        self.ended
    }
}

impl Supervisor {
    async fn run(mut self, mut questions: mpsc::UnboundedReceiver<Question>) {
        let mut unanswered: Vec<Question> = Vec::new();
        loop {
            // A release begins only after the view has lost its range. So by following the newest
            // view first, the supervisor has cancelled every call that a question is about.
            let view = self.context.views.borrow_and_update().clone();
            let is_sure = now() < view.in_doubt_from();
            self.follow(&view, is_sure);
            for question in unanswered.drain(..) {
                let _ = question.reply.send(self.stopping_calls(question.range));
            }

            let doubt = self.doubt.token();
            tokio::select! {
                changed = self.context.views.changed() => {
                    if changed.is_err() {
                        doubt.cancel();
                        return;
                    }
                }
                1.. = questions.recv_many(&mut unanswered, usize::MAX) => {}
                () = doubt.cancelled(), if !self.running.is_empty() => {}
            }
        }
    }

    /// Cancels the tasks that a view does not allow, and starts those that are missing.
    fn follow(&mut self, view: &View, is_sure: bool) {
        let shards = view.lookup().and_then(|lookup| lookup.table().shards);
        if shards != self.shards {
            self.renumber(shards);
        }
        let Some(shards) = shards else {
            return;
        };

        self.warn_of_parts_of_shards(view, shards);

        let mut epochs = BTreeMap::new();
        if is_sure && let Some(ranges) = view.ranges() {
            epochs = ranges.owned_shards(shards);
            self.doubt.rearm();
        }
        // A task that was cancelled by a doubt is replaced, even if the Lease has since been renewed.
        let unwanted = self.running.extract_if(.., |number, task| {
            epochs.get(number) != Some(&task.epoch) || task.stop.is_cancelled()
        });
        for (number, task) in unwanted {
            self.stopping.insert(number, task.cancel());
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

    /// A shard that several pods own in parts runs on none of them, which nothing else would show.
    fn warn_of_parts_of_shards(&mut self, view: &View, shards: Shards) {
        let mut owned = RangeSet::default();
        if let Some(ranges) = view.ranges() {
            owned = ranges.owns.keys().copied().collect();
        }
        let has_part = owned.iter().any(|range| !shards.are_whole(range));
        if has_part && !self.has_part_of_a_shard {
            tracing::warn!(
                "the pod owns only part of a shard, which does not run until one pod has all of \
                 it: if this lasts, check that the ring is not paused"
            );
        }
        self.has_part_of_a_shard = has_part;
    }

    /// Cancels every task, because the numbers of the shards have changed their meaning.
    fn renumber(&mut self, shards: Option<Shards>) {
        let mut tasks = vec![self.of_earlier_count.clone()];
        tasks.extend(std::mem::take(&mut self.stopping).into_values());
        for task in std::mem::take(&mut self.running).into_values() {
            tasks.push(task.cancel());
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

        let stop = self.doubt.token().child_token();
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
            stop,
            ended,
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
