//! The interface through which a test controls a ring in memory.

use std::{sync::Arc, time::Duration};

use shardring_core::{Assignment, Handoff, Mode, Pod, Settings};
use tokio::task::AbortHandle;
use tokio_util::sync::CancellationToken;

use super::{
    fake_backend,
    fake_cluster::{FakeCluster, RING_NAME, RunningPod},
    fake_operator,
    settled::is_settled,
};
use crate::{
    handler::{BoxError, Handler},
    join::Join,
    shards::{self, Shard},
    worker::Worker,
};

/// How often [`Ring::settled`] looks at the ring.
const SETTLED_POLL_INTERVAL: Duration = Duration::from_millis(1);

/// An operator, an API server and pods, all in memory. It needs a Tokio runtime.
///
/// Dropping the ring stops the operator and all workers.
pub struct Ring {
    cluster: Arc<FakeCluster>,
    operator: AbortHandle,
}

impl Ring {
    /// Starts a ring with Exclusive handoff and a Lease of two seconds.
    pub fn exclusive() -> Self {
        let handoff = Handoff {
            mode: Mode::Exclusive,
            lease_seconds: 2,
            ..Handoff::default()
        };
        Self::new(Settings {
            handoff,
            ..Settings::default()
        })
    }

    /// Starts a ring with Immediate handoff.
    pub fn immediate() -> Self {
        Self::new(Settings::default())
    }

    /// Starts a ring with these settings.
    ///
    /// A real Exclusive ring waits for one Lease at its first start, in case workers of a previous
    /// ring are still running. This ring has no such past, so it does not wait.
    pub fn new(settings: Settings) -> Self {
        let cluster = Arc::new(FakeCluster::new(settings));
        let operator = tokio::spawn(fake_operator::run(cluster.clone())).abort_handle();
        Self { cluster, operator }
    }

    /// Starts a ready pod with a worker in it. If a pod of this name exists, it is crashed first.
    pub fn join(&self, name: &str, handler: impl Handler) -> Worker {
        self.join_as(name, Join::any_mode(RING_NAME), handler)
    }

    /// Starts a pod as [`Self::join`] does, with the options of a [`Join`]. The options for an
    /// identity and a client are ignored.
    pub fn join_as(&self, name: &str, join: Join, handler: impl Handler) -> Worker {
        self.crash(name);

        let mut state = self.cluster.lock();
        state.pods_started += 1;
        let pod = Pod {
            uid: format!("uid-{}", state.pods_started),
            address: "127.0.0.1".into(),
            ..Pod::named(name)
        };
        let backend = fake_backend::backend(self.cluster.clone(), pod.uid.clone());
        let (worker, task) = join.spawn(&pod.uid, backend, handler);
        let running = RunningPod {
            pod,
            worker: worker.clone(),
            task,
        };
        state.pods.insert(name.into(), running);
        worker
    }

    /// Starts a pod as [`Self::join`] does, which runs a function for each of its shards as
    /// [`Join::start_shards`] does.
    pub fn start_shards<F, Fut>(&self, name: &str, function: F) -> Worker
    where
        F: Fn(Shard, CancellationToken) -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<(), BoxError>> + Send + 'static,
    {
        let (handler, supervisor) =
            shards::prepare(move |shard, stop, timer| timer.time(function(shard, stop)));
        let worker = self.join_as(name, Join::any_mode(RING_NAME).by_number(), handler);
        supervisor.spawn(&worker);
        worker
    }

    /// Changes the ring's settings, as editing its ShardRing would. The change is not validated.
    pub fn edit(&self, change: impl FnOnce(&mut Settings)) {
        change(&mut self.cluster.lock().settings);
        self.cluster.wake_operator.notify_one();
    }

    /// Sets a pod's readiness. An unready pod hands its ranges over, like one that is being
    /// deleted.
    ///
    /// # Panics
    /// If there is no pod of this name.
    pub fn set_ready(&self, name: &str, ready: bool) {
        self.cluster.lock().pod_mut(name).ready = ready;
        self.cluster.wake_operator.notify_one();
    }

    /// Sets a pod's IP address, which is 127.0.0.1 at first.
    ///
    /// # Panics
    /// If there is no pod of this name.
    pub fn set_address(&self, name: &str, address: &str) {
        self.cluster.lock().pod_mut(name).address = address.into();
        self.cluster.wake_operator.notify_one();
    }

    /// Removes a pod abruptly. Its worker releases nothing and does not give up its Lease, so its
    /// ownership checks go on succeeding until the Lease runs out.
    pub fn crash(&self, name: &str) {
        if let Some(running) = self.cluster.lock().pods.remove(name) {
            running.task.abort();
        }
        self.cluster.wake_operator.notify_one();
    }

    /// Cuts a pod off from the API server, or connects it again.
    ///
    /// # Panics
    /// If there is no pod of this name.
    pub fn set_cut_off(&self, name: &str, cut_off: bool) {
        let mut state = self.cluster.lock();
        let uid = state.pod_mut(name).uid.clone();
        if cut_off {
            state.cut_off.insert(uid);
        } else {
            state.cut_off.remove(&uid);
        }
        drop(state);
        // The assignment is sent again, so that a pod that has come back gets what it has missed.
        self.cluster.assignment.send_modify(|_unchanged| {});
    }

    /// Returns the current assignment.
    pub fn table(&self) -> Assignment {
        self.cluster.current_assignment()
    }

    /// Waits until nothing is moving, and every pod that can take part has acquired all its ranges.
    ///
    /// A pod can take part if it is ready. Under Exclusive handoff, it must also not be cut off,
    /// and its worker must not have left.
    pub async fn settled(&self) {
        while !is_settled(&self.cluster) {
            tokio::time::sleep(SETTLED_POLL_INTERVAL).await;
        }
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        self.operator.abort();
        let mut state = self.cluster.lock();
        for running in std::mem::take(&mut state.pods).into_values() {
            running.task.abort();
        }
    }
}
