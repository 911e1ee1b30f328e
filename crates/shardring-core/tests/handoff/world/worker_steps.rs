//! The steps of a worker, which drive its `Holder` as the worker library does.
//!
//! A call on the Lease takes three steps: [`World::send_call`], [`World::serve_call`] and
//! [`World::deliver_reply`]. Anything can happen between them, and [`World::time_out_call`] can
//! cut the call short. A step that does not apply at the moment does nothing.

use std::time::Duration;

use shardring_core::{
    Range,
    handoff::{Holder, Reply, Request},
};

use super::{
    sabotage::Sabotage,
    state::World,
    worker::{AbandonedWrite, Call, Worker, WorkerId},
};

/// A worker that wants to make this many calls with no time passing is stuck in a loop.
const MOST_CALLS_AT_ONCE: usize = 8;

impl World {
    /// Starts a new worker in the pod of this UID.
    pub fn start_worker(&mut self, uid: String) -> WorkerId {
        let id = self.workers.next_key();
        self.workers.push(Worker::new(id, uid));
        if self.new_workers_go_by_number {
            self.go_by_number(id);
        }
        id
    }

    /// The application begins to go by shard number, and tells its holder so.
    pub fn go_by_number(&mut self, id: WorkerId) {
        self.workers[id].goes_by_number = true;
        let is_hidden = self.sabotage == Some(Sabotage::HideGoingByNumber);
        self.notify_holder(id, |holder, _| {
            if !is_hidden {
                holder.go_by_number();
            }
        });
    }

    /// Every application goes by shard number, including those that start later.
    pub fn all_go_by_number(&mut self) {
        self.new_workers_go_by_number = true;
        for id in self.workers.keys() {
            self.go_by_number(id);
        }
    }

    /// Stops a worker without warning. It takes no more steps, and does not give up its Lease.
    pub fn crash_worker(&mut self, id: WorkerId) {
        self.workers[id].running = false;
    }

    /// Crashes a worker, and starts a new one in the same pod.
    pub fn restart_worker(&mut self, id: WorkerId) -> WorkerId {
        self.crash_worker(id);
        self.start_worker(self.workers[id].uid.clone())
    }

    /// Passes an event to the holder of a running worker, with the time on the worker's clock.
    /// The event wakes the worker's loop.
    pub fn notify_holder(&mut self, id: WorkerId, event: impl FnOnce(&mut Holder, Duration)) {
        let worker = &mut self.workers[id];
        if !worker.running {
            return;
        }
        event(&mut worker.holder, worker.clock.read(self.now));
        worker.refresh_owned(self.now);
        worker.has_event = true;
    }

    /// The application says whether it wants ranges. With `false`, the worker leaves cleanly.
    pub fn set_wants_ranges(&mut self, id: WorkerId, wanted: bool) {
        self.notify_holder(id, |holder, _| holder.want(wanted));
    }

    /// The worker's watch shows it the published assignment of this index, which may be an old one.
    pub fn deliver_assignment(&mut self, id: WorkerId, index: usize) {
        let worker = &mut self.workers[id];
        if !worker.watch_works {
            return;
        }
        worker.assignments_seen = worker.assignments_seen.max(index + 1);
        let assignment = self.published[index].clone();
        if worker.running && assignment.generation >= worker.holder.generation() {
            worker.shards = assignment.shards;
        }
        self.notify_holder(id, |holder, _| {
            holder.table(&assignment);
        });
    }

    /// The application stops work on up to `limit` of the ranges that it was told to stop on.
    pub fn finish_releases(&mut self, id: WorkerId, limit: usize) {
        let stopping = &mut self.workers[id].stopping;
        let count = limit.min(stopping.len());
        let finished: Vec<_> = stopping.drain(..count).collect();
        for release in finished {
            self.notify_holder(id, |holder, _| holder.stopped(release.range, release.epoch));
        }
    }

    /// The application stops work on every range that it was told to stop on.
    pub fn finish_all_releases(&mut self, id: WorkerId) {
        self.finish_releases(id, usize::MAX);
    }

    /// The application says that it is warm for all its incoming ranges.
    pub fn finish_warming(&mut self, id: WorkerId) {
        let Some(ranges) = self.workers[id].holder.ranges() else {
            return;
        };
        if !ranges.incoming.is_empty() {
            self.notify_holder(id, |holder, _| holder.warmed(Range::ALL));
        }
    }

    /// One turn of the worker's loop, if it is awake: it sends the call that is due, if any, and
    /// goes back to sleep.
    pub fn send_call(&mut self, id: WorkerId) {
        let worker = &mut self.workers[id];
        if !worker.is_awake(self.now) {
            return;
        }
        let time = worker.clock.read(self.now);
        worker.refresh_owned(self.now);
        if let Some(request) = worker.holder.poll(time) {
            worker.call = Some(Call {
                sent_at: self.now,
                request,
                reply: None,
            });
        }
        worker.refresh_owned(self.now);
        worker.has_event = false;
        worker.wake_at = worker.holder.wake_at(time + worker.loop_time);
    }

    /// The API server carries out the worker's call. The worker does not hear of it yet.
    pub fn serve_call(&mut self, id: WorkerId) {
        let worker = &mut self.workers[id];
        if let Some(call) = &mut worker.call
            && call.reply.is_none()
        {
            call.reply = Some(self.leases.serve(&worker.uid, &call.request));
        }
    }

    /// The reply to a call that has been served reaches the worker.
    pub fn deliver_reply(&mut self, id: WorkerId) {
        let worker = &mut self.workers[id];
        let Some(call) = worker.call.take_if(|call| call.reply.is_some()) else {
            return;
        };
        let reply = call.reply.expect("the call has been served");
        if self.sabotage == Some(Sabotage::CountFromTheReply) {
            worker.clock.stopped_for += self.now - call.sent_at;
        }
        worker.last_call_failed = false;
        self.notify_holder(id, |holder, time| holder.reply(reply, time));
    }

    /// The worker gives up on its call, whether or not the API server has carried it out.
    pub fn time_out_call(&mut self, id: WorkerId) {
        let worker = &mut self.workers[id];
        let Some(call) = worker.call.take() else {
            return;
        };
        if matches!(call.request, Request::Write(..)) {
            self.abandoned_writes.push(AbandonedWrite {
                uid: worker.uid.clone(),
                request: call.request,
            });
        }
        worker.last_call_failed = true;
        self.notify_holder(id, |holder, time| holder.reply(Reply::Failed, time));
    }

    /// One of the `abandoned_writes` reaches the API server. Nobody hears the reply.
    pub fn serve_abandoned_write(&mut self, index: usize) {
        let write = &self.abandoned_writes[index];
        self.leases.serve(&write.uid, &write.request);
    }

    /// The worker finishes the call that is under way, and makes every other that is due.
    pub fn finish_calls(&mut self, id: WorkerId) {
        for _ in 0..MOST_CALLS_AT_ONCE {
            self.serve_call(id);
            self.deliver_reply(id);
            self.send_call(id);
            if self.workers[id].call.is_none() {
                return;
            }
        }
        panic!("a worker never stops calling: {:#?}", self.workers[id]);
    }

    /// The worker does all that a healthy one would do with no time passing.
    pub fn run_worker(&mut self, id: WorkerId) {
        if !self.workers[id].running {
            return;
        }
        if self.workers[id].assignments_seen < self.published.len() {
            self.deliver_assignment(id, self.newest_index());
        }
        loop {
            self.finish_warming(id);
            self.finish_all_releases(id);
            self.finish_calls(id);
            // A call can end the holding. The application must then stop on its ranges before the
            // next holding can open, which takes another pass.
            if self.workers[id].stopping.is_empty() {
                return;
            }
        }
    }
}
