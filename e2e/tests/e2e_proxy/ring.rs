//! A ring whose pods have loopback addresses, each with an agent and an application.

use std::{
    fs,
    net::TcpListener,
    sync::atomic::{AtomicU8, Ordering},
};

use rustix::process::{Signal, kill_process};
use serde_json::{Value, json};
use shardring_core::{Assignment, Hash, Lookup, Range, Shards};
use shardring_e2e::{Agent, Operator, Process, World, passing, until};
use tempfile::TempDir;
use tokio::{process::Command, task::JoinHandle};

use crate::{
    python::python_program,
    requests::{Served, get, send_in_background},
};

pub const SHARD_COUNT: u32 = 6;

/// The ring `r`, and its operator.
pub struct Ring {
    pub world: World,
    _operator: Operator,
    /// The applications' journal, and the files that hold their requests.
    folder: TempDir,
    // These keep two ports from being given to any other test. Every pod uses both, at its own
    // address.
    proxy_port: TcpListener,
    application_port: TcpListener,
    next_host: AtomicU8,
}

/// A pod whose agent is running.
pub struct Pod {
    name: String,
    pub agent: Agent,
    /// The host and port of the proxy.
    pub proxy: String,
    application_address: String,
}

impl Ring {
    /// Starts an Exclusive ring, with these further fields in its `handoff`.
    pub async fn exclusive(mut handoff: Value) -> Self {
        handoff["mode"] = json!("Exclusive");
        handoff["leaseSeconds"] = json!(5);
        Self::start(json!({"handoff": handoff})).await
    }

    pub async fn start(mut spec: Value) -> Self {
        let world = World::new().await;
        let operator = world.operator().await;
        spec["shards"] = json!(SHARD_COUNT);
        spec["membership"] = json!({"flapDelaySeconds": 0});
        world.ring("r", spec).await;
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("journal"), "").unwrap();
        Self {
            world,
            _operator: operator,
            folder,
            proxy_port: TcpListener::bind("127.0.0.1:0").unwrap(),
            application_port: TcpListener::bind("127.0.0.1:0").unwrap(),
            next_host: AtomicU8::new(2),
        }
    }

    pub fn proxy_port(&self) -> u16 {
        self.proxy_port.local_addr().unwrap().port()
    }

    /// Adds a pod, and starts its agent with these further flags.
    pub async fn pod(&self, name: &str, flags: &[&str]) -> Pod {
        let ip = format!("127.0.0.{}", self.next_host.fetch_add(1, Ordering::Relaxed));
        // The ring selects the pod only once it has its loopback address.
        self.world.add_pod(json!({"name": name})).await;
        let status = json!({"podIP": ip, "podIPs": [{"ip": ip}]});
        self.world.patch_status(name, status).await;
        let label = format!("label pod/{name} app=workers");
        self.world.kubectl(&label).await;

        let proxy = format!("{ip}:{}", self.proxy_port());
        let application_port = self.application_port.local_addr().unwrap().port();
        let application_address = format!("{ip}:{application_port}");
        let mut all_flags = vec!["--key=query:key", "--proxy-listen", &proxy];
        all_flags.extend(["--proxy-to", &application_address]);
        all_flags.extend(flags);
        let agent = self.world.agent("r", name, &all_flags).await;
        wait_until_ready(&agent).await;
        Pod {
            name: name.to_owned(),
            agent,
            proxy,
            application_address,
        }
    }

    /// Adds a pod with an application that never calls the agent.
    pub async fn plain_pod(&self, name: &str) -> (Pod, Process) {
        let pod = self.pod(name, &[]).await;
        let application = self.plain_application(&pod).await;
        (pod, application)
    }

    /// Starts an application that never calls the agent.
    pub async fn plain_application(&self, pod: &Pod) -> Process {
        self.application(pod, python_application()).await
    }

    /// Starts an application, and waits until it listens.
    pub async fn application(&self, pod: &Pod, mut command: Command) -> Process {
        command
            .env("POD", &pod.name)
            .env("ADDRESS", &pod.application_address)
            .env("FOLDER", self.folder.path());
        let process = Process::start(&format!("application {}", pod.name), &mut command);
        process.logged("listening").await;
        process
    }

    /// Waits until the ring has settled with exactly these members, each of which owns something.
    pub async fn settled(&self, names: &[&str]) -> Assignment {
        let is_shared = |assignment: &Assignment| {
            let members = &assignment.members;
            members.iter().map(|member| &member.name).eq(names)
                && members.iter().all(|member| !member.ranges.owns.is_empty())
        };
        self.world.settled_when("r", is_shared).await
    }

    /// Waits until a pod is releasing at least so many shards, and returns a key in each of them.
    pub async fn keys_leaving(&self, pod: &str, at_least: usize) -> Vec<String> {
        let is_enough =
            |assignment: &Assignment| keys_released_by(assignment, pod).len() >= at_least;
        keys_released_by(&self.world.table_when("r", is_enough).await, pod)
    }

    /// Waits until a pod owns a key.
    pub async fn owned_by(&self, key: &str, pod: &str) {
        let is_owner = |assignment: &Assignment| owner_of(assignment, key).as_deref() == Some(pod);
        self.world.table_when("r", is_owner).await;
    }

    /// Sends a request, and waits until an application has begun it. It stays open until
    /// [`Self::end_request`].
    pub async fn open_request(&self, pod: &Pod, key: &str) -> JoinHandle<Served> {
        fs::write(self.folder.path().join(format!("hold-{key}")), "").unwrap();
        let previous_length = self.journal().len();
        let request = send_in_background(&pod.proxy, key);
        until("the request to begin", async || {
            passing(self.journal(), |journal| journal.len() > previous_length)
        })
        .await;
        request
    }

    pub fn end_request(&self, key: &str) {
        fs::remove_file(self.folder.path().join(format!("hold-{key}"))).unwrap();
    }

    /// Returns lines such as `begin POD KEY` and `end POD KEY`, in the order that they happened.
    pub fn journal(&self) -> Vec<String> {
        let text = fs::read_to_string(self.folder.path().join("journal")).unwrap();
        text.lines().map(str::to_owned).collect()
    }
}

impl Pod {
    /// Sends SIGTERM to the agent, and waits until it has begun to stop.
    pub async fn terminate(&self) {
        kill_process(self.agent.process.pid(), Signal::TERM).unwrap();
        self.agent.process.logged("stopping").await;
    }
}

pub fn python_application() -> Command {
    python_program("e2e/tests/e2e_proxy/application.py")
}

pub async fn wait_until_ready(agent: &Agent) {
    until("the agent to have an assignment", async || {
        let response = get(&format!("{}/readyz", agent.address)).await;
        passing(response, |response| response.status() == 200)
    })
    .await;
}

/// Waits until a metric of a pod's proxy has a value.
pub async fn wait_for_metric(agent: &Agent, name: &str, value: usize) {
    let line = format!("shardring_proxy_{name} {value}\n");
    until(&line, async || {
        let response = get(&format!("{}/metrics", agent.address)).await;
        passing(response.into_body(), |text| text.contains(&line))
    })
    .await;
}

/// Returns one key for each shard, in the shards' order.
pub fn keys() -> Vec<String> {
    let shards = Shards::try_from(SHARD_COUNT).unwrap();
    let key_in = |shard| {
        let mut candidates = (0..).map(|number| format!("key{number}"));
        candidates.find(|key| shards.of(position_of(key)) == shard)
    };
    (0..SHARD_COUNT).filter_map(key_in).collect()
}

/// Returns those of [`keys`] that are in any of these ranges.
pub fn keys_in(ranges: &[Range]) -> Vec<String> {
    let mut keys = keys();
    keys.retain(|key| ranges.iter().any(|range| range.contains(position_of(key))));
    keys
}

/// Returns those of [`keys`] that a pod owns.
pub fn keys_owned_by(assignment: &Assignment, pod: &str) -> Vec<String> {
    let mut keys = keys();
    keys.retain(|key| owner_of(assignment, key).as_deref() == Some(pod));
    keys
}

fn keys_released_by(assignment: &Assignment, pod: &str) -> Vec<String> {
    let Some(member) = assignment.members.iter().find(|member| member.name == pod) else {
        return Vec::new();
    };
    let ranges: Vec<Range> = member.ranges.releasing.keys().copied().collect();
    keys_in(&ranges)
}

fn owner_of(assignment: &Assignment, key: &str) -> Option<String> {
    let lookup = Lookup::new(assignment.clone());
    Some(lookup.route(key).owner()?.name.clone())
}

fn position_of(key: &str) -> u64 {
    Hash::default().position(key.as_bytes())
}
