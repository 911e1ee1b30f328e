//! A function for shards that records its calls, and does what a test tells it to.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use shardring_worker::{BoxError, CancellationToken, Shard, Worker, now, testing::Ring};
use tokio::sync::watch;

/// One call of the function.
#[derive(Clone, Debug)]
pub struct Call {
    pub pod: &'static str,
    pub shard: Shard,
    pub started_at: Duration,
    pub cancelled_at: Option<Duration>,
    pub ended_at: Option<Duration>,
}

impl Call {
    fn overlaps(&self, other: &Self) -> bool {
        self.started_at < other.ended_at.unwrap_or(Duration::MAX)
            && other.started_at < self.ended_at.unwrap_or(Duration::MAX)
    }
}

/// How a call goes wrong as soon as it has started.
#[derive(Clone, Copy)]
pub enum Failure {
    Error,
    Panic,
    EarlyReturn,
}

#[derive(Default)]
struct State {
    calls: Vec<Call>,
    /// The numbers of the shards whose calls do not return when they are cancelled.
    stuck: BTreeSet<u32>,
    failures: BTreeMap<u32, Failure>,
}

/// The calls on all the pods of one ring.
#[derive(Clone, Default)]
pub struct Calls {
    state: watch::Sender<State>,
}

impl Calls {
    /// Starts a pod whose function is recorded here.
    pub fn start_pod(&self, ring: &Ring, pod: &'static str) -> Worker {
        let calls = self.clone();
        ring.start_shards(pod, move |shard, stop| calls.clone().call(pod, shard, stop))
    }

    async fn call(
        self,
        pod: &'static str,
        shard: Shard,
        stop: CancellationToken,
    ) -> Result<(), BoxError> {
        let index = self.record_start(pod, shard);
        let failure = self.state.borrow().failures.get(&shard.number()).copied();
        if failure.is_none() {
            stop.cancelled().await;
            self.state
                .send_modify(|state| state.calls[index].cancelled_at = Some(now()));
            let mut states = self.state.subscribe();
            let is_free = states.wait_for(|state| !state.stuck.contains(&shard.number()));
            is_free.await.unwrap();
        }
        self.state
            .send_modify(|state| state.calls[index].ended_at = Some(now()));
        match failure {
            Some(Failure::Error) => Err("the database is down".into()),
            Some(Failure::Panic) => panic!("a panic that the test asked for"),
            Some(Failure::EarlyReturn) | None => Ok(()),
        }
    }

    fn record_start(&self, pod: &'static str, shard: Shard) -> usize {
        let mut index = 0;
        self.state.send_modify(|state| {
            index = state.calls.len();
            state.calls.push(Call {
                pod,
                shard,
                started_at: now(),
                cancelled_at: None,
                ended_at: None,
            });
        });
        index
    }

    /// Makes the calls of just these shards ignore their cancellation, until this is next called.
    pub fn set_stuck(&self, numbers: &[u32]) {
        self.state
            .send_modify(|state| state.stuck = numbers.iter().copied().collect());
    }

    /// Makes the future calls of just these shards fail.
    pub fn set_failures(&self, failures: &[(u32, Failure)]) {
        self.state
            .send_modify(|state| state.failures = failures.iter().copied().collect());
    }

    /// Returns every call so far, in the order in which they started.
    pub fn all(&self) -> Vec<Call> {
        self.state.borrow().calls.clone()
    }

    /// Returns the calls that have not returned.
    pub fn running(&self) -> Vec<Call> {
        let mut calls = self.all();
        calls.retain(|call| call.ended_at.is_none());
        calls
    }

    /// Returns the numbers of the shards whose calls on a pod have not returned, in order.
    pub fn running_on(&self, pod: &str) -> Vec<u32> {
        let calls = self.running().into_iter().filter(|call| call.pod == pod);
        let mut numbers: Vec<u32> = calls.map(|call| call.shard.number()).collect();
        numbers.sort();
        numbers
    }

    /// Whether the running calls are exactly one for each of this many shards.
    pub fn cover(&self, count: u32) -> bool {
        let running = self.running();
        let numbers: BTreeSet<u32> = running.iter().map(|call| call.shard.number()).collect();
        running.len() == count as usize
            && numbers.len() == count as usize
            && running.iter().all(|call| call.shard.count() == count)
    }

    /// Asserts that no two calls have overlapped that could have had a key in common.
    pub fn assert_exclusive(&self) {
        let calls = self.all();
        for (index, call) in calls.iter().enumerate() {
            for later in &calls[index + 1..] {
                let may_share_keys = call.shard.number() == later.shard.number()
                    || call.shard.count() != later.shard.count();
                assert!(
                    !(may_share_keys && call.overlaps(later)),
                    "{call:?} {later:?}"
                );
            }
        }
    }
}
