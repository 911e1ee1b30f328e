//! A ring with wrappers, and what the wrappers' scripts record.

use std::{fs, ops::Deref, path::PathBuf};

use rustix::process::Pid;
use serde_json::{Value, json};
use shardring_core::{Assignment, Mode};
use shardring_e2e::{Operator, Process, Relay, World, built, http, passing, until};
use tempfile::TempDir;
use tokio::process::Command;

use crate::proc::{children_running, is_alive, parse_pid};

const SHORTEST_LEASE: u32 = 2;

/// A Lease that a test can wait out.
pub const SHORT_LEASE: u32 = 6;

/// A Lease that outlasts every wait of a test, so that its running out cannot be what passes one.
pub const LONG_LEASE: u32 = 200;

/// A `--stop-timeout` that never comes.
pub const NEVER_KILL: &str = "--stop-timeout=100000";

/// Every script begins with this.
///
/// It locks a file for its shard. Its descendants inherit the lock, so the shard's next process can
/// get it only when all of them have died. `record` notes a start, with the last background
/// process.
const PRELUDE: &str = r#"
    exec 9> "lock-{shard}"
    flock -n 9 || echo "shard {shard} on $POD_NAME" >> overlaps
    record() { echo "$POD_NAME {shard} {shards} {epoch} $$ $!" >> starts; }
"#;

/// A script with a grandchild. Both end at SIGTERM.
pub const OBEDIENT: &str = "sleep 300 & record; wait";

/// A script with a grandchild. Both ignore SIGTERM.
pub const STUBBORN: &str = "trap '' TERM; sleep 300 & record; wait";

/// A namespace with an operator, and the folder in which the scripts run.
pub struct Scene {
    pub world: World,
    folder: TempDir,
    _operator: Operator,
}

/// A running `shardring run`. Dropping this kills it, and its watchdog then kills its children.
pub struct Wrapper {
    pub process: Process,
    pub relay: Relay,
}

/// One start of a script.
#[derive(Clone, Debug, PartialEq)]
pub struct Start {
    pub pod: String,
    pub shard: u32,
    pub count: u32,
    pub epoch: u64,
    pub leader: Pid,
    pub grandchild: Option<Pid>,
}

pub fn exclusive(shards: u32, lease_seconds: u32) -> Value {
    json!({
        "shards": shards,
        "handoff": {"mode": "Exclusive", "leaseSeconds": lease_seconds},
        "membership": {"flapDelaySeconds": 0},
    })
}

pub fn immediate(shards: u32) -> Value {
    json!({"shards": shards})
}

impl Scene {
    pub async fn without_ring() -> Self {
        let world = World::new().await;
        Self {
            _operator: world.operator().await,
            folder: TempDir::new().unwrap(),
            world,
        }
    }

    /// Makes a ring that has no pods yet.
    pub async fn with_ring(spec: Value) -> Self {
        let scene = Self::without_ring().await;
        // A new Exclusive ring waits for one Lease before it grants anything, so its first is
        // short.
        let mut first_spec = spec.clone();
        if let Some(handoff) = first_spec.get_mut("handoff") {
            handoff["leaseSeconds"] = json!(SHORTEST_LEASE);
        }
        scene.world.ring("r", first_spec).await;
        let offers_a_lease = |assignment: &Assignment| {
            assignment.mode == Mode::Immediate || assignment.lease_seconds.is_some()
        };
        scene.world.settled_when("r", offers_a_lease).await;
        scene.world.amend("r", spec).await;
        scene
    }

    /// Starts a wrapper that runs a shell script. The pod is created first if it does not exist.
    pub async fn wrapper(&self, pod: &str, flags: &[&str], script: &str) -> Wrapper {
        self.wrapper_under(&[], pod, flags, script).await
    }

    /// Starts a wrapper as [`Self::wrapper`] does, but as the last arguments of another command.
    pub async fn wrapper_under(
        &self,
        launcher: &[&str],
        pod: &str,
        flags: &[&str],
        script: &str,
    ) -> Wrapper {
        let relay = Relay::start(&self.world, "worker").await;
        let mut command = self.command(launcher, pod).await;
        command
            .env("KUBECONFIG", relay.kubeconfig())
            .args(flags)
            .args(["--", "sh", "-c", &format!("{PRELUDE}{script}")]);
        let process = Process::start(&format!("wrapper {pod}"), &mut command);
        Wrapper { process, relay }
    }

    /// Prepares `shardring run --ring=r` for a pod, with no cluster and no command yet.
    pub async fn command(&self, launcher: &[&str], pod: &str) -> Command {
        let identity = self.world.identity(pod).await;
        // `env` replaces itself with the rest of the command, whether or not there is a launcher.
        let mut command = Command::new("env");
        command
            .args(launcher)
            .arg(built("shardring"))
            .args(["run", "--ring=r"])
            .current_dir(self.folder.path())
            .env("POD_NAME", pod)
            .env("POD_NAMESPACE", identity.namespace)
            .env("POD_UID", identity.uid);
        command
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Returns the lines of a file in the scripts' folder, which are none if it does not exist.
    pub fn lines(&self, name: &str) -> Vec<String> {
        let text = fs::read_to_string(self.path(name)).unwrap_or_default();
        text.lines().map(str::to_owned).collect()
    }

    /// Waits until a file has at least this many lines, and returns them.
    pub async fn wait_for_lines(&self, name: &str, count: usize) -> Vec<String> {
        until(&format!("{count} lines in {name}"), async || {
            passing(self.lines(name), |lines| lines.len() >= count)
        })
        .await
    }

    /// Returns every start so far, in order.
    pub fn starts(&self) -> Vec<Start> {
        let lines = self.lines("starts");
        lines.iter().map(|line| Start::parse(line)).collect()
    }

    /// Waits until each of these pods has this many live groups, and other pods have none. Returns
    /// those groups.
    pub async fn running(&self, expected: &[(&str, usize)]) -> Vec<Start> {
        let mut expected_pods = Vec::new();
        for &(pod, count) in expected {
            expected_pods.extend(vec![pod; count]);
        }
        until(&format!("the groups to be {expected:?}"), async || {
            let mut live = self.starts();
            live.retain(Start::is_alive);
            live.sort_by_key(|start| (start.pod.clone(), start.shard));
            passing(live, |live| {
                live.iter().map(|start| &start.pod).eq(&expected_pods)
            })
        })
        .await
    }

    #[track_caller]
    pub fn assert_no_overlap(&self) {
        assert_eq!(self.lines("overlaps"), Vec::<String>::new());
    }
}

impl Start {
    fn parse(line: &str) -> Self {
        let fields: Vec<&str> = line.split(' ').collect();
        Self {
            pod: fields[0].to_owned(),
            shard: fields[1].parse().unwrap(),
            count: fields[2].parse().unwrap(),
            epoch: fields[3].parse().unwrap(),
            leader: parse_pid(fields[4]).unwrap(),
            grandchild: parse_pid(fields[5]),
        }
    }

    pub fn is_alive(&self) -> bool {
        is_alive(self.leader) || self.grandchild.is_some_and(is_alive)
    }
}

impl Wrapper {
    /// Waits until the wrapper has exactly one watchdog, and returns it.
    pub async fn watchdog(&self) -> Pid {
        let watchdogs = until("one watchdog", async || {
            let found = children_running(self.pid(), "internal-watchdog");
            passing(found, |found| found.len() == 1)
        })
        .await;
        watchdogs[0]
    }

    /// Gets a route of `--health-listen`, and returns the status and the body.
    pub async fn get(&self, route: &str) -> (u16, String) {
        let url = format!("{}{route}", self.address().await);
        http("GET", &url, "").await.unwrap()
    }

    /// Waits for metrics that pass a test, and returns them.
    pub async fn metrics_when(&self, test: impl Fn(&str) -> bool) -> String {
        until("the metrics", async || {
            let (_, metrics) = self.get("/metrics").await;
            passing(metrics, |metrics| test(metrics))
        })
        .await
    }

    /// Sends SIGTERM, and asserts that the wrapper exits with success.
    pub async fn stop(self) {
        assert!(self.process.stop().await.success());
    }

    /// Asserts that the wrapper exits by itself, with an error that contains this text.
    pub async fn assert_fails_with(self, text: &str) {
        let error = self.logged("error: ").await;
        assert!(error.contains(text), "{error}");
        assert_eq!(self.process.ended().await.code(), Some(1));
    }
}

impl Deref for Wrapper {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.process
    }
}
