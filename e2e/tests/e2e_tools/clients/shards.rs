//! One function for each shard. Each scenario runs in Go, in Python with threads, and in Python
//! with asyncio.

use std::collections::BTreeSet;

use rustix::process::{Signal, kill_process};
use serde_json::{Value, json};
use shardring_e2e::{Agent, Operator, Process, World, passing, until};
use tempfile::TempDir;
use tokio::process::Command;

use super::{
    go::build_go_program,
    journal::{Call, assert_no_overlap, read_calls},
    python::python_program,
    renewals::{outlast_a_lease, wait_for_renewals},
};

#[derive(Clone, Copy, PartialEq)]
enum Variant {
    Go,
    Threads,
    Asyncio,
}

/// The ring `r`, whose pods run `shards.go` or `shards.py` in one folder.
struct Ring {
    world: World,
    _operator: Operator,
    variant: Variant,
    folder: TempDir,
}

struct Pod {
    application: Process,
    agent: Agent,
}

impl Ring {
    async fn start(variant: Variant, mut spec: Value) -> Self {
        let folder = TempDir::new().unwrap();
        if variant == Variant::Go {
            build_go_program("e2e/tests/e2e_tools/clients/shards.go", &folder).await;
        }
        let world = World::new().await;
        let operator = world.operator().await;
        spec["membership"] = json!({"flapDelaySeconds": 0});
        world.ring("r", spec).await;
        let ring = Self {
            world,
            _operator: operator,
            variant,
            folder,
        };
        ring.create_file("journal");
        ring
    }

    /// Starts an Exclusive ring with six shards, whose bounds are not round numbers.
    async fn start_exclusive(variant: Variant) -> Self {
        // No test waits for these times, so only a client can end a warm-up or a release.
        let handoff = json!({
            "mode": "Exclusive",
            "leaseSeconds": 5,
            "warmupSeconds": 600,
            "releaseTimeoutSeconds": 600,
        });
        Self::start(variant, json!({"shards": 6, "handoff": handoff})).await
    }

    async fn start_pod(&self, name: &str) -> Pod {
        let agent = self.world.agent("r", name, &[]).await;
        let mut command = match self.variant {
            Variant::Go => Command::new(self.folder.path().join("example")),
            Variant::Threads => python_worker("threads"),
            Variant::Asyncio => python_worker("asyncio"),
        };
        command
            .current_dir(&self.folder)
            .env("POD_NAME", name)
            .env("SHARDRING_AGENT", &agent.address);
        let application = Process::start(&format!("application {name}"), &mut command);
        Pod { application, agent }
    }

    fn create_file(&self, name: &str) {
        std::fs::write(self.folder.path().join(name), "").unwrap();
    }

    fn remove_file(&self, name: &str) {
        std::fs::remove_file(self.folder.path().join(name)).unwrap();
    }

    fn calls(&self) -> Vec<Call> {
        read_calls(&self.folder.path().join("journal"))
    }

    /// Waits until exactly this many calls pass a test.
    async fn wait_for_calls(&self, count: usize, test: impl Fn(&Call) -> bool) {
        until(&format!("{count} such calls"), async || {
            passing(self.calls(), |calls| {
                calls.iter().filter(|call| test(call)).count() == count
            })
        })
        .await;
    }

    /// Waits until the ring has settled on these pods and this number of shards, and the calls that
    /// are running are those that its assignment gives.
    async fn wait_until_running(&self, pods: &[&str], count: u32) {
        let assignment = self.world.settled_when("r", |assignment| {
            let names = assignment.members.iter().map(|member| &member.name);
            names.eq(pods) && assignment.shards.unwrap().count() == count
        });
        let assignment = assignment.await;
        let mut expected = BTreeSet::new();
        for member in &assignment.members {
            for (number, epoch) in member.ranges.owned_shards(assignment.shards.unwrap()) {
                expected.insert((member.name.clone(), number, count, epoch));
            }
        }
        until(&format!("the calls {expected:?}"), async || {
            let running = self.calls().into_iter().filter(|call| call.ended.is_none());
            let running = running.map(|call| (call.pod, call.number, call.count, call.epoch));
            passing(running.collect::<BTreeSet<_>>(), |seen| *seen == expected)
        })
        .await;
    }
}

fn python_worker(style: &str) -> Command {
    let mut command = python_program("e2e/tests/e2e_tools/clients/shards.py");
    command.arg(style);
    command
}

async fn shards_move_only_after_their_calls_have_returned(variant: Variant) {
    let ring = Ring::start_exclusive(variant).await;
    let a = ring.start_pod("a").await;
    ring.wait_until_running(&["a"], 6).await;

    // The ring grows, and the three calls that have to stop take longer than a Lease to do so.
    ring.create_file("slow-a");
    let b = ring.start_pod("b").await;
    ring.wait_for_calls(3, |call| call.cancelled).await;
    outlast_a_lease(&b.agent.relay).await;
    ring.remove_file("slow-a");
    ring.wait_until_running(&["a", "b"], 6).await;

    // It shrinks, as when a pod is deleted.
    ring.create_file("slow-b");
    kill_process(b.application.pid(), Signal::TERM).unwrap();
    ring.world.set_ready("b", false).await;
    ring.wait_for_calls(6, |call| call.cancelled).await;
    wait_for_renewals(&a.agent.relay, 2).await;
    ring.remove_file("slow-b");
    assert!(b.application.ended().await.success());
    ring.wait_until_running(&["a"], 6).await;

    let calls = ring.calls();
    assert_no_overlap(&calls);
    assert_eq!(calls.len(), 12, "{calls:?}");
    let uninterrupted = calls[..6].iter().filter(|call| !call.cancelled);
    assert_eq!(uninterrupted.count(), 3, "{calls:?}");
}

async fn an_exclusive_ring_stops_every_pod_to_renumber(variant: Variant) {
    let ring = Ring::start_exclusive(variant).await;
    let a = ring.start_pod("a").await;
    let b = ring.start_pod("b").await;
    ring.wait_until_running(&["a", "b"], 6).await;

    // Pod b stops at once, and has to wait for pod a.
    ring.create_file("slow-a");
    ring.world.amend("r", json!({"shards": 12})).await;
    ring.wait_for_calls(0, |call| !call.cancelled).await;
    wait_for_renewals(&b.agent.relay, 2).await;
    ring.remove_file("slow-a");
    ring.wait_until_running(&["a", "b"], 12).await;

    // When its agent hangs, pod a has to stop by itself before pod b takes over.
    a.agent.process.set_paused(true);
    ring.wait_until_running(&["b"], 12).await;

    let calls = ring.calls();
    assert_no_overlap(&calls);
    let epochs_under = |count| {
        let calls = calls.iter().filter(move |call| call.count == count);
        calls.map(|call| call.epoch)
    };
    assert!(epochs_under(6).max() < epochs_under(12).min(), "{calls:?}");
}

async fn an_immediate_ring_renumbers_each_pod_by_itself(variant: Variant) {
    let ring = Ring::start(variant, json!({"shards": 6})).await;
    let _a = ring.start_pod("a").await;
    let _b = ring.start_pod("b").await;
    ring.wait_until_running(&["a", "b"], 6).await;

    ring.create_file("slow-a");
    ring.world.amend("r", json!({"shards": 12})).await;
    ring.wait_for_calls(6, |call| call.count == 12 && call.pod == "b")
        .await;
    ring.wait_for_calls(0, |call| call.count == 6 && !call.cancelled)
        .await;
    ring.remove_file("slow-a");
    ring.wait_until_running(&["a", "b"], 12).await;

    for pod in ["a", "b"] {
        let mut calls = ring.calls();
        calls.retain(|call| call.pod == pod);
        assert_no_overlap(&calls);
    }
}

async fn a_failing_shard_shows_in_the_status(variant: Variant) {
    let ring = Ring::start_exclusive(variant).await;
    ring.create_file("fail-4");
    let _a = ring.start_pod("a").await;

    let world = &ring.world;
    let message = world
        .condition("r", "Degraded", "True", "WorkerFailing")
        .await;
    assert!(message.contains("shard 4 keeps failing: "), "{message}");
    assert!(message.ends_with("the database is down"), "{message}");
    assert!(ring.calls().iter().all(|call| !call.cancelled));

    // The report ends when the shard has left the pod.
    world.set_ready("a", false).await;
    ring.wait_for_calls(5, |call| call.ended.is_some()).await;
    ring.remove_file("fail-4");
    world.set_ready("a", true).await;
    ring.wait_until_running(&["a"], 6).await;
    world.condition("r", "Degraded", "False", "Healthy").await;
}

async fn a_ring_without_shards_is_refused(variant: Variant) {
    let ring = Ring::start(variant, json!({"strategy": "Ring"})).await;
    let a = ring.start_pod("a").await;

    a.application.logged("ring \"r\" has strategy: Ring").await;
    assert_eq!(a.application.ended().await.code(), Some(1));
    assert_eq!(ring.calls(), []);
}

/// Makes three tests of each scenario, one for each variant.
macro_rules! in_every_variant {
    ($($scenario:ident),*) => {$(
        mod $scenario {
            #[tokio::test]
            async fn in_go() {
                super::$scenario(super::Variant::Go).await;
            }

            #[tokio::test]
            async fn with_threads() {
                super::$scenario(super::Variant::Threads).await;
            }

            #[tokio::test]
            async fn with_asyncio() {
                super::$scenario(super::Variant::Asyncio).await;
            }
        }
    )*};
}

in_every_variant!(
    shards_move_only_after_their_calls_have_returned,
    an_exclusive_ring_stops_every_pod_to_renumber,
    an_immediate_ring_renumbers_each_pod_by_itself,
    a_failing_shard_shows_in_the_status,
    a_ring_without_shards_is_refused
);
