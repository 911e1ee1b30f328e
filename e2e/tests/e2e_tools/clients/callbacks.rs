//! Callbacks that are slow or never return. Each scenario runs once in Go and once in Python.
//! Pod `a` runs the client, and pod `b` runs the Rust library.

use rustix::process::{Signal, kill_process};
use serde_json::{Value, json};
use shardring_e2e::{Agent, Local, Operator, Process, World, passing, until};
use tempfile::TempDir;

use super::{go::build_go_program, python::python_program, renewals::outlast_a_lease};

enum Language {
    Go,
    Python,
}

/// The program `slow.go` or `slow.py`, beside its agent. A test can block any of its callbacks,
/// `acquire`, `release` and `warm`, from returning.
struct Application {
    process: Process,
    agent: Agent,
    /// A callback is blocked while this folder has a file of its name.
    folder: TempDir,
}

impl Application {
    /// Starts the program in pod `a`, with these callbacks blocked.
    async fn start(world: &World, language: Language, blocked: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        let mut command = match language {
            Language::Go => build_go_program("e2e/tests/e2e_tools/clients/slow.go", &folder).await,
            Language::Python => python_program("e2e/tests/e2e_tools/clients/slow.py"),
        };
        for callback in blocked {
            std::fs::write(folder.path().join(callback), "").unwrap();
        }
        let agent = world.agent("r", "a", &[]).await;
        command.env("SHARDRING_AGENT", &agent.address);
        command.env("BLOCKED_CALLBACKS", folder.path());
        Self {
            process: Process::start("application", &mut command),
            agent,
            folder,
        }
    }

    fn block(&self, callback: &str) {
        std::fs::write(self.folder.path().join(callback), "").unwrap();
    }

    fn unblock(&self, callback: &str) {
        std::fs::remove_file(self.folder.path().join(callback)).unwrap();
    }

    /// Counts the calls of a callback that have begun, whether or not they have returned.
    fn count_calls(&self, callback: &str) -> usize {
        let begins = format!("{callback} begins");
        let log = self.process.log();
        log.iter().filter(|&line| *line == begins).count()
    }

    async fn wait_for_calls(&self, callback: &str, count: usize) {
        until(&format!("{count} calls of {callback}"), async || {
            passing(self.count_calls(callback), |&calls| calls >= count)
        })
        .await;
    }
}

/// Starts an operator and the Exclusive ring `r`, with these fields added to its `handoff`.
async fn start_exclusive_ring(mut handoff: Value) -> (World, Operator) {
    let world = World::new().await;
    let operator = world.operator().await;
    handoff["mode"] = json!("Exclusive");
    handoff["leaseSeconds"] = json!(5);
    let spec = json!({"handoff": handoff, "membership": {"flapDelaySeconds": 0}});
    world.ring("r", spec).await;
    (world, operator)
}

/// Waits until pod `a` has a range to release, and asserts that `b` has gained nothing a Lease
/// later.
async fn assert_the_move_waits(world: &World, b: &Local) {
    let previous = world
        .table_when("r", |assignment| {
            !assignment.members[0].ranges.releasing.is_empty()
        })
        .await;
    outlast_a_lease(&b.relay).await;
    let latest = world.table_when("r", |_| true).await;
    // Pod b is the last member, whether or not a is still listed.
    let owned_by_b = &latest.members.last().unwrap().ranges.owns;
    assert_eq!(owned_by_b, &previous.members[1].ranges.owns);
}

async fn a_move_waits_for_a_slow_release(language: Language) {
    let (world, _operator) = start_exclusive_ring(json!({"releaseTimeoutSeconds": 600})).await;
    let a = Application::start(&world, language, &["release"]).await;
    a.wait_for_calls("acquire", 1).await;

    let b = world.worker("r", "b", ()).await;
    assert_the_move_waits(&world, &b).await;
    a.unblock("release");
    world.settled("r", &["a", "b"]).await;
    assert_eq!(a.count_calls("acquire"), 1, "what stays is not interrupted");
    assert_eq!(a.count_calls("release"), 1, "what stays is not interrupted");

    // A move also waits when the agent is told to stop, and the application is not.
    a.block("release");
    kill_process(a.agent.process.pid(), Signal::TERM).unwrap();
    assert_the_move_waits(&world, &b).await;
    a.unblock("release");
    assert!(a.agent.process.ended().await.success());
    world.settled("r", &["b"]).await;
    assert!(a.process.stop().await.success());
}

async fn a_terminating_pod_finishes_a_slow_release(language: Language) {
    let (world, _operator) = start_exclusive_ring(json!({"releaseTimeoutSeconds": 600})).await;
    let a = Application::start(&world, language, &[]).await;
    a.wait_for_calls("acquire", 1).await;
    let b = world.worker("r", "b", ()).await;
    world.settled("r", &["a", "b"]).await;

    // As when a pod is deleted, the application gets SIGTERM and the pod stops counting as ready.
    a.block("release");
    kill_process(a.process.pid(), Signal::TERM).unwrap();
    world.set_ready("a", false).await;

    assert_the_move_waits(&world, &b).await;
    a.unblock("release");
    assert!(a.process.ended().await.success());
    world.settled("r", &["b"]).await;
}

async fn a_hung_release_costs_the_pod_its_ranges_until_it_returns(language: Language) {
    let (world, _operator) = start_exclusive_ring(json!({"releaseTimeoutSeconds": 5})).await;
    let a = Application::start(&world, language, &["release"]).await;
    a.wait_for_calls("acquire", 1).await;

    // Pod a loses all its ranges, and gets none back while its `release` hangs.
    let b = world.worker("r", "b", ()).await;
    world.event("ReleaseOverdue", "a did not release").await;
    let without_a = world.settled("r", &["b"]).await;
    outlast_a_lease(&b.relay).await;
    let latest = world.table_when("r", |_| true).await;
    assert_eq!(latest.members, without_a.members);

    a.unblock("release");
    world.settled("r", &["a", "b"]).await;
    a.wait_for_calls("acquire", 2).await;
}

/// Asserts that a move to `a`, whose `warm` is blocked, waits for that callback and calls it only
/// once. `move_number` counts the moves to `a` from 1.
async fn assert_the_move_waits_for_warm(a: &Application, b: &Local, move_number: usize) {
    a.wait_for_calls("warm", move_number).await;
    outlast_a_lease(&b.relay).await;
    assert_eq!(a.count_calls("acquire"), move_number - 1);

    a.unblock("warm");
    a.wait_for_calls("acquire", move_number).await;
    assert_eq!(a.count_calls("warm"), move_number);
}

/// Takes pod `a` out of the ring, and blocks its `warm` for when it is ready again.
async fn take_out_and_block_warm(world: &World, a: &Application) {
    world.set_ready("a", false).await;
    world.settled("r", &["b"]).await;
    a.block("warm");
}

async fn a_slow_warm_runs_once_and_the_move_follows(language: Language) {
    // The test gives up long before this time is over, so only the client can end a warm-up.
    let (world, _operator) = start_exclusive_ring(json!({"warmupSeconds": 600})).await;
    let b = world.worker("r", "b", ()).await;
    world.settled("r", &["b"]).await;

    let a = Application::start(&world, language, &["warm"]).await;
    assert_the_move_waits_for_warm(&a, &b, 1).await;

    // When the pod leaves and comes back, it warms up again.
    take_out_and_block_warm(&world, &a).await;
    world.set_ready("a", true).await;
    assert_the_move_waits_for_warm(&a, &b, 2).await;

    // When the ring has no warm-up time, the move goes ahead without the callback.
    take_out_and_block_warm(&world, &a).await;
    world
        .amend("r", json!({"handoff": {"warmupSeconds": 0}}))
        .await;
    world
        .table_when("r", |assignment| assignment.warmup_seconds == 0)
        .await;
    world.set_ready("a", true).await;
    a.wait_for_calls("acquire", 3).await;
    assert_eq!(
        a.count_calls("warm"),
        2,
        "with no warmupSeconds it does not run"
    );
}

/// Makes two tests of each scenario: `<scenario>::in_go` and `<scenario>::in_python`.
macro_rules! in_both_languages {
    ($($scenario:ident),*) => {$(
        mod $scenario {
            #[tokio::test]
            async fn in_go() {
                super::$scenario(super::Language::Go).await;
            }

            #[tokio::test]
            async fn in_python() {
                super::$scenario(super::Language::Python).await;
            }
        }
    )*};
}

in_both_languages!(
    a_move_waits_for_a_slow_release,
    a_terminating_pod_finishes_a_slow_release,
    a_hung_release_costs_the_pod_its_ranges_until_it_returns,
    a_slow_warm_runs_once_and_the_move_follows
);
