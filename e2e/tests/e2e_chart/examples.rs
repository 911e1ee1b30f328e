//! The examples on a real kubelet, with their pods changed as a service mesh or OpenShift does it.

use std::collections::BTreeSet;

use serde_json::{Value, json};
use shardring_e2e::{World, passing, project, run, until};

use crate::support::agent_example;

/// The mesh's proxy takes the agent's calls to the API server on this port.
const PROXY_OUTBOUND_PORT: u16 = 15001;
/// The mesh's proxy takes the kubelet's probes on this port.
const PROXY_PROBE_PORT: u16 = 15020;
/// The agent answers probes on this port, as the example's manifest sets it.
const AGENT_HEALTH_PORT: u16 = 7421;

/// A user and group from the range that OpenShift could give to a namespace.
const OPENSHIFT_USER: u32 = 1_000_680_000;

/// The proxy example's client sends requests for this many tenants.
const TENANT_COUNT: usize = 20;

async fn wait_for_worker_to_own_everything(world: &World, deployment: &str) {
    wait_for_worker_to_log(world, deployment, |log| log.ends_with("owns 0-1023\n")).await;
}

async fn wait_for_worker_to_log(world: &World, deployment: &str, test: impl Fn(&str) -> bool) {
    let get_log = format!("logs deployment/{deployment} -c worker");
    until("the worker to log its shards", async || {
        let log = world.try_kubectl(&get_log, "").await;
        // There is no log until the container has started.
        if log.failed() {
            return Err(log.err());
        }
        passing(log.ok(), |log| test(log))
    })
    .await;
}

/// Adds a proxy that carries the agent's calls to the API server, and the kubelet's probes of the
/// agent. The proxy is an ordinary container, so it starts only after the agent counts as started.
fn inject_proxy(pod: &mut Value) {
    // The API server's certificate is valid for this name, which here leads to the proxy.
    let api_name = "kubernetes.default.svc";
    pod["hostAliases"] = json!([{"ip": "127.0.0.1", "hostnames": [api_name]}]);
    pod["terminationGracePeriodSeconds"] = 1.into();

    let agent = &mut pod["initContainers"][0];
    agent["env"].as_array_mut().unwrap().extend([
        json!({"name": "KUBERNETES_SERVICE_HOST", "value": api_name}),
        json!({"name": "KUBERNETES_SERVICE_PORT", "value": PROXY_OUTBOUND_PORT.to_string()}),
    ]);
    for probe in ["startupProbe", "readinessProbe", "livenessProbe"] {
        if let Some(port) = agent.pointer_mut(&format!("/{probe}/httpGet/port")) {
            *port = PROXY_PROBE_PORT.into();
        }
    }

    let script = format!(
        "nc -ll -p {PROXY_PROBE_PORT} -e nc 127.0.0.1 {AGENT_HEALTH_PORT} & \
         nc -ll -p {PROXY_OUTBOUND_PORT} -e nc $KUBERNETES_SERVICE_HOST $KUBERNETES_SERVICE_PORT"
    );
    let proxy = json!({"name": "proxy", "image": "busybox:1.37", "command": ["sh", "-c", script]});
    pod["containers"].as_array_mut().unwrap().push(proxy);
}

#[tokio::test]
async fn the_agent_example_starts_under_a_mesh_whose_proxy_is_an_ordinary_container() {
    let world = World::new().await;
    let _operator = world.operator().await;
    let manifest =
        World::example("agent/worker.yaml").replace("leaseSeconds: 15", "leaseSeconds: 5");

    world
        .apply_with_changed_pods(&manifest, 1, inject_proxy)
        .await;

    wait_for_worker_to_own_everything(&world, "sidecar").await;
}

/// Does what OpenShift does to a pod. It refuses one that chooses its own user or groups, and gives
/// the others a user from the namespace's range.
fn admit_as_openshift(pod: &mut Value) {
    for field in ["runAsUser", "fsGroup", "supplementalGroups"] {
        assert!(
            !pod.to_string().contains(field),
            "OpenShift would refuse the {field} in {pod}"
        );
    }
    pod["securityContext"]["runAsUser"] = OPENSHIFT_USER.into();
    pod["securityContext"]["fsGroup"] = OPENSHIFT_USER.into();
    pod["terminationGracePeriodSeconds"] = 1.into();
}

/// Returns the plain example's workers, edited with the very command that the docs give for
/// OpenShift.
async fn plain_example_for_openshift() -> String {
    let script = "/runAsUser/d";
    let docs = std::fs::read_to_string(project("docs/getting-started.md")).unwrap();
    assert!(docs.contains(&format!("sed '{script}' examples/plain/worker.yaml")));
    run("sed", &[script], &World::example("plain/worker.yaml"))
        .await
        .ok()
}

#[tokio::test]
async fn the_examples_run_as_the_user_that_openshift_chooses() {
    let world = World::new().await;
    let _operator = world.operator().await;

    let plain = plain_example_for_openshift().await;
    world
        .apply_with_changed_pods(&plain, 1, admit_as_openshift)
        .await;
    world.apply(&World::example("plain/ring.yaml")).await;
    world
        .apply_with_changed_pods(&agent_example(), 1, admit_as_openshift)
        .await;

    wait_for_worker_to_own_everything(&world, "workers").await;
    wait_for_worker_to_own_everything(&world, "sidecar").await;
}

/// Applies one of the examples that go by shard number as OpenShift would admit it. Only the
/// sandbox has their real programs, so a shell script takes the program's place.
async fn apply_with_script(world: &World, example: &str, script: &str) {
    let manifest = World::example(example).replace("leaseSeconds: 15", "leaseSeconds: 5");
    let change_pod_spec = |pod: &mut Value| {
        admit_as_openshift(pod);
        let container = &mut pod["containers"][0];
        container["name"] = "worker".into();
        container["image"] = "busybox:1.37".into();
        container["args"] = json!(["sh", "-c", script]);
    };
    world
        .apply_with_changed_pods(&manifest, 1, change_pod_spec)
        .await;
}

#[tokio::test]
async fn the_examples_that_go_by_number_run_as_the_user_that_openshift_chooses() {
    let world = World::new().await;
    let _operator = world.operator().await;

    let use_data_folder = "mkdir -p /data/{shard} && echo shard {shard} of {shards} && sleep inf";
    apply_with_script(&world, "vmagent/vmagent.yaml", use_data_folder).await;
    world.kubectl("create secret generic outbox").await;
    let keep_asking_agent = "while sleep 1; do \
        wget -qO- --header 'Shardring-By-Number: true' 127.0.0.1:7420/v1/assignment; echo; done";
    apply_with_script(&world, "outbox/outbox.yaml", keep_asking_agent).await;

    wait_for_worker_to_log(&world, "vmagent", |log| log.contains("shard 5 of 6")).await;
    wait_for_worker_to_log(&world, "outbox", |log| log.contains(r#""shards":"0-5""#)).await;
}

#[tokio::test]
async fn the_proxy_example_counts_each_tenant_on_one_pod_as_the_user_that_openshift_chooses() {
    let world = World::new().await;
    let _operator = world.operator().await;
    let manifest =
        World::example("proxy/proxy.yaml").replace("leaseSeconds: 15", "leaseSeconds: 10");
    let change_pod_spec = |pod: &mut Value| {
        admit_as_openshift(pod);
        // Kubernetes refuses a sleep that is longer than the pod's grace period.
        pod["containers"][0]["lifecycle"]["preStop"]["sleep"]["seconds"] = 1.into();
    };
    world
        .apply_with_changed_pods(&manifest, 2, change_pod_spec)
        .await;
    world
        .settled_when("proxy", |assignment| {
            assignment.members.len() == 2 && assignment.unowned() == 0
        })
        .await;

    world.apply(&World::example("proxy/client.yaml")).await;

    world
        .kubectl("wait pod/client --for=condition=Ready --timeout=90s")
        .await;
    let log = until("every tenant's tenth request", async || {
        passing(world.kubectl("logs client").await, |log| {
            log.matches(": request 10 on ").count() >= TENANT_COUNT
        })
    })
    .await;
    assert!(!log.contains("FAILED"), "{log}");
    // A tenant whose requests went to both pods would have had a first request on each.
    assert_eq!(
        log.matches(": request 1 on ").count(),
        TENANT_COUNT,
        "{log}"
    );
    let pods: BTreeSet<_> = log.lines().map(|line| line.rsplit(' ').next()).collect();
    assert_eq!(pods.len(), 2, "{log}");
}
