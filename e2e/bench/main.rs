//! The benchmarks that need a cluster or the worker library. `make bench` runs them.

mod check;
mod floor;
mod handoff;

use std::time::Duration;

use shardring_e2e::{Process, World, kubeconfig};

#[tokio::main(worker_threads = 2)]
async fn main() {
    for name in std::env::args().skip(1) {
        match name.as_str() {
            "check" => check::run().await,
            "handoff" => handoff::run().await,
            _ => panic!("there is no benchmark {name:?}"),
        }
    }
}

/// With no relay in its way.
fn operator(world: &World) -> Process {
    let mut command = world.operator_command();
    Process::start(
        "operator",
        command.args(["--leader-election=false", "--log-level=error", "--kubeconfig", &kubeconfig()]),
    )
}

/// In milliseconds.
fn median(mut times: Vec<Duration>) -> f64 {
    times.sort_unstable();
    times[times.len() / 2].as_secs_f64() * 1e3
}
