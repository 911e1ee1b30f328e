//! Scaling, a rollout, a drain and a kill, under load. Both ways of routing go through the same steps.

use std::collections::{BTreeMap, BTreeSet};

use futures::future::join_all;
use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use shardring_e2e::{passing, until};
use shardring_kube::names::DRAIN;

use crate::{
    logs::{Sent, Served, Time, now},
    router::Router,
    site::{FIRST_REPLICAS, NAME, Site, ip_of, is_ready},
};

/// The pod that has this key is the one that is drained, and later the one that is killed.
const CHOSEN_KEY: &str = "websocket-0";

/// The pod that serves each key.
type Owners = BTreeMap<String, String>;

/// All that happened in one run of the steps.
pub struct Record {
    pub sent: Vec<Sent>,
    pub served: Vec<Served>,
    pub kill: Kill,
}

#[derive(Debug)]
pub struct Kill {
    pub pod: String,
    pub pod_ip: String,
    /// The keys that the pod had.
    pub keys: BTreeSet<String>,
    /// The pod's processes died between these two times.
    pub start: Time,
    pub end: Time,
}

pub async fn run_steps(router: &impl Router) -> Record {
    let site = router.site();
    router
        .wait_for_pods(&ready_pods(site, FIRST_REPLICAS).await)
        .await;
    router.start_load().await;
    site.wait_for_every_key().await;

    scale(router, 5).await;
    scale(router, 2).await;
    site.world.roll_out(NAME).await;
    let owners = settle(router, 2).await;
    drain_and_undo(router, &owners[CHOSEN_KEY]).await;

    // With three pods, many requests have nothing to do with the one that is killed.
    let owners = scale(router, 3).await;
    wait_for_old_pods_to_go(site).await;
    let kill = kill_pod(router, &owners).await;
    wait_for_restart(site, &kill.pod).await;
    settle(router, 3).await;

    let sent = site.stop_load().await;
    let mut served = site.served();
    end_killed_handlers(&mut served, &kill);
    Record { sent, served, kill }
}

async fn scale(router: &impl Router, replicas: usize) -> Owners {
    router.site().world.scale(NAME, replicas).await;
    settle(router, replicas).await
}

/// Waits until this many pods are ready, and have all the keys.
async fn settle(router: &impl Router, replicas: usize) -> Owners {
    let pods = ready_pods(router.site(), replicas).await;
    settle_on(router, &pods).await
}

async fn settle_on(router: &impl Router, pods: &BTreeSet<String>) -> Owners {
    router.wait_for_pods(pods).await;
    until("the requests to go to the present pods", async || {
        passing(router.site().wait_for_every_key().await, |owners| {
            owners
                .iter()
                .all(|(key, pod)| pods.contains(pod) || !router.always_reroutes(key))
        })
    })
    .await
}

/// Waits until this many pods are ready, and returns their names.
async fn ready_pods(site: &Site, count: usize) -> BTreeSet<String> {
    until(&format!("{count} ready pods"), async || {
        let pods = site.pods().await;
        let ready = pods.iter().filter(|pod| is_ready(pod));
        let names: BTreeSet<_> = ready.map(Pod::name_any).collect();
        passing(names, |names| names.len() == count)
    })
    .await
}

async fn drain_and_undo(router: &impl Router, pod: &str) {
    let site = router.site();
    let mut others = ready_pods(site, 2).await;
    others.remove(pod);
    router.drain(pod).await;
    settle_on(router, &others).await;

    let undo = format!("annotate pod/{pod} {DRAIN}-");
    site.world.kubectl(&undo).await;
}

/// A pod can fail requests until its last process has ended, and that belongs to the planned steps.
async fn wait_for_old_pods_to_go(site: &Site) {
    until("the old pods to go", async || {
        passing(site.pods().await, |pods| pods.iter().all(is_ready))
    })
    .await;
    site.wait_for_every_key().await;
}

/// Sends SIGKILL to all the processes of one pod. The kubelet then starts its containers again.
async fn kill_pod<R: Router>(router: &R, owners: &Owners) -> Kill {
    let world = &router.site().world;
    let pod = &owners[CHOSEN_KEY];
    let pod_ip = ip_of(&world.api::<Pod>().get(pod).await.unwrap());
    let mut keys = owners.clone();
    keys.retain(|_, owner| owner == pod);
    let mut containers = Vec::new();
    for name in R::CONTAINERS {
        containers.push(world.container(pod, name).await);
    }

    let start = now();
    join_all(containers.iter().map(|container| container.kill())).await;
    Kill {
        pod: pod.clone(),
        pod_ip,
        keys: keys.into_keys().collect(),
        start,
        end: now(),
    }
}

async fn wait_for_restart(site: &Site, pod: &str) {
    let count = "{.status.containerStatuses[0].restartCount}";
    let wait = format!("wait pod/{pod} --for=jsonpath={count}=1 --timeout=90s");
    site.world.kubectl(&wait).await;
}

/// A handler that was killed has logged no end. It counts until it was last known to be running.
fn end_killed_handlers(served: &mut [Served], kill: &Kill) {
    for run in served {
        if run.pod == kill.pod && run.start < kill.end && run.end == Time::MAX {
            run.end = run.start.max(kill.start);
        }
    }
}
