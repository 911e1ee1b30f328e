//! The least that any operator could take: one watch event and one ConfigMap write.

use std::time::{Duration, Instant};

use k8s_openapi::api::core::v1::{ConfigMap, Pod};
use kube::core::PartialObjectMeta;
use serde_json::json;
use shardring_e2e::World;
use shardring_kube::{Filter, Mirror};
use tokio::task::JoinSet;

/// Times a pod's change of readiness, from its sending to the next version of a ConfigMap.
pub struct Stopwatch(Mirror<()>);

impl Stopwatch {
    pub async fn new(world: &World, config_map: &str) -> Self {
        let mut mirror =
            Mirror::new(world.api::<PartialObjectMeta<ConfigMap>>(), Filter::name(config_map), drop);
        mirror.next().await;
        Self(mirror)
    }

    pub async fn time(&mut self, world: &World, pod: &str, ready: bool) -> Duration {
        let start = Instant::now();
        let seen = async {
            self.0.next().await;
            start.elapsed()
        };
        tokio::join!(seen, world.set_ready(pod, ready)).0
    }
}

/// Watches one pod, and at each event rewrites a ConfigMap of a given size.
pub struct Floor {
    stopwatch: Stopwatch,
    ready: bool,
    _task: JoinSet<()>,
}

impl Floor {
    pub async fn new(world: &World, bytes: usize) -> Self {
        crate::fleet::add(world, "floor", 0..1).await;
        let api = world.api::<ConfigMap>();
        let map =
            json!({"metadata": {"name": "floor"}, "data": {"table": r#""4-48":1234,"#.repeat(bytes / 12)}});
        let mut map = api.create(&Default::default(), &serde_json::from_value(map).unwrap()).await.unwrap();
        let mut pods = Mirror::new(world.api::<Pod>(), Filter::labels("app=floor".into()), drop);
        pods.next().await;
        let relay = async move {
            for round in 0.. {
                pods.next().await;
                map.data.as_mut().unwrap().insert("round".into(), round.to_string());
                map.metadata.managed_fields = None;
                map = api.replace("floor", &Default::default(), &map).await.unwrap();
            }
        };
        Self {
            stopwatch: Stopwatch::new(world, "floor").await,
            ready: true,
            _task: JoinSet::from_iter([relay]),
        }
    }

    pub async fn time(&mut self, world: &World) -> Duration {
        self.ready = !self.ready;
        self.stopwatch.time(world, &crate::fleet::name("floor", 0), self.ready).await
    }
}
