//! The Prometheus metrics, which have one series for each shard that the pod has.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard},
};

use prometheus_client::{
    encoding::text::encode,
    metrics::{counter::Counter, family::Family, gauge::Gauge},
    registry::Registry,
};
use shardring_worker::View;

type ShardLabel = [(&'static str, u32); 1];

/// What has happened to each shard's processes. Clones refer to the same counts.
#[derive(Clone, Default)]
pub struct Metrics {
    shards: Arc<Mutex<BTreeMap<u32, Counts>>>,
}

#[derive(Default)]
struct Counts {
    is_running: bool,
    starts: u64,
    failures: u64,
}

impl Metrics {
    /// Gives a shard its series, so that one that is waiting to start shows as not running.
    pub fn record_shard(&self, shard: u32) {
        self.lock().entry(shard).or_default();
    }

    pub fn record_start(&self, shard: u32) {
        let mut shards = self.lock();
        let counts = shards.entry(shard).or_default();
        counts.is_running = true;
        counts.starts += 1;
    }

    pub fn record_stop(&self, shard: u32) {
        self.lock().entry(shard).or_default().is_running = false;
    }

    pub fn record_failure(&self, shard: u32) {
        self.lock().entry(shard).or_default().failures += 1;
    }

    /// Forgets the shards that have left the pod, and returns the metrics of the others in the
    /// OpenMetrics text format.
    pub fn encode(&self, view: &View) -> String {
        let running = Family::<ShardLabel, Gauge>::default();
        let failing = Family::<ShardLabel, Gauge>::default();
        let starts = Family::<ShardLabel, Counter>::default();
        let failures = Family::<ShardLabel, Counter>::default();

        let mut shards = self.lock();
        shards.retain(|shard, counts| counts.is_running || owns_shard(view, *shard));
        for (shard, counts) in shards.iter() {
            let label = [("shard", *shard)];
            let is_failing = view.failing_shards().contains_key(shard);
            running.get_or_create(&label).set(counts.is_running.into());
            failing.get_or_create(&label).set(is_failing.into());
            starts.get_or_create(&label).inc_by(counts.starts);
            failures.get_or_create(&label).inc_by(counts.failures);
        }
        drop(shards);

        let mut registry = Registry::with_prefix("shardring_process");
        registry.register("running", "1 while the shard has a process", running);
        registry.register("failing", "1 while the process keeps failing", failing);
        registry.register("starts", "The times that the process was started", starts);
        registry.register(
            "failures",
            "The times that the process exited unasked, or could not be started",
            failures,
        );
        let mut text = String::new();
        encode(&mut text, &registry).expect("writing to a String cannot fail");
        text
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<u32, Counts>> {
        self.shards.lock().expect("no holder of the lock panics")
    }
}

fn owns_shard(view: &View, shard: u32) -> bool {
    let Some(ranges) = view.ranges() else {
        return false;
    };
    let Some(shards) = view.lookup().and_then(|lookup| lookup.table().shards) else {
        return false;
    };
    let mut owned = ranges.owns.keys();
    owned.any(|range| shards.touched_by(*range).contains(&shard))
}
