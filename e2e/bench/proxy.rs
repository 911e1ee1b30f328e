//! The agent's proxy beside nginx and Envoy: requests for each second of processor time, latency,
//! and memory.
//!
//! The proxies run on one core, and the load generator and the backend on another.
//!
//! - `servers`: starts the backend and each kind of proxy.
//! - `load`: runs wrk, and reads what it prints.
//! - `large_body`: the agent's memory under a body of 1 GiB.

mod large_body;
mod load;
mod servers;

use serde_json::json;
use shardring_e2e::World;

use self::{
    load::{Sample, apply_load, open_idle_connections},
    servers::{Server, Servers},
};
use crate::support::operator::start_operator;

const ROUNDS: usize = 7;
const CONNECTIONS: usize = 64;
const CONNECTIONS_FOR_MEMORY: usize = 1000;

/// One proxy, or two in a row of which the first takes the load.
struct Chain<'a> {
    name: &'static str,
    proxies: Vec<&'a Server>,
}

pub async fn run() {
    let world = World::new().await;
    let _operator = start_operator(&world);
    let handoff = json!({"mode": "Exclusive", "leaseSeconds": 5});
    world.ring("r", json!({"handoff": handoff})).await;
    let servers = Servers::new(&world).await;

    let backend = servers.backend().await;
    let owner = servers.owner(backend.port).await;
    let gateway = servers.gateway(owner.port).await;
    let nginx = servers.nginx(backend.port).await;
    let outer_nginx = servers.nginx(nginx.port).await;
    let envoy = servers.envoy(backend.port).await;
    let outer_envoy = servers.envoy(envoy.port).await;
    world.settled("r", &["a"]).await;

    let chain = |name, proxies| Chain { name, proxies };
    let one_hop = [
        chain("shardring", vec![&owner]),
        chain("nginx", vec![&nginx]),
        chain("Envoy", vec![&envoy]),
    ];
    compare("one hop", &one_hop).await;
    let two_hops = [
        chain("shardring", vec![&gateway, &owner]),
        chain("nginx", vec![&outer_nginx, &nginx]),
        chain("Envoy", vec![&outer_envoy, &envoy]),
    ];
    compare("two hops", &two_hops).await;

    measure_memory(&owner).await;
    gateway.process.stop().await;
    owner.process.stop().await;
    large_body::measure(&servers).await;
}

/// Prints the agent's peak memory with many connections, of which first some and then all are busy.
async fn measure_memory(owner: &Server) {
    let idle = open_idle_connections(owner, CONNECTIONS_FOR_MEMORY - CONNECTIONS).await;
    apply_load(&[owner], CONNECTIONS).await;
    println!(
        "peak memory at {CONNECTIONS_FOR_MEMORY} connections, {CONNECTIONS} busy {:.1} MiB",
        owner.process.peak_memory()
    );
    drop(idle);

    apply_load(&[owner], CONNECTIONS_FOR_MEMORY).await;
    println!(
        "peak memory at {CONNECTIONS_FOR_MEMORY} connections, all busy {:.1} MiB",
        owner.process.peak_memory()
    );
}

/// Prints each chain's medians. They are measured in turns, because the machine's speed drifts.
async fn compare(title: &str, chains: &[Chain<'_>]) {
    let mut samples = vec![Vec::new(); chains.len()];
    for _ in 0..ROUNDS {
        for (chain, samples) in chains.iter().zip(&mut samples) {
            samples.push(apply_load(&chain.proxies, CONNECTIONS).await);
        }
    }

    println!("{title:10} requests/CPU s  requests/s  p50 ms  p99 ms");
    for (chain, samples) in chains.iter().zip(&samples) {
        println!(
            "{:10} {:14.0} {:11.0} {:7.2} {:7.2}",
            chain.name,
            median(samples, |sample| sample.requests_per_cpu_second),
            median(samples, |sample| sample.requests_per_second),
            median(samples, |sample| sample.p50_millis),
            median(samples, |sample| sample.p99_millis),
        );
    }
}

fn median(samples: &[Sample], figure: impl Fn(&Sample) -> f64) -> f64 {
    let mut figures: Vec<f64> = samples.iter().map(figure).collect();
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}
