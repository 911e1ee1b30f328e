//! The benchmarks that need a cluster or the worker library. `make bench` runs them, and
//! `docs/performance.md` has the results.
//!
//! Each argument names a benchmark. Each benchmark is a module with a `run` function, which may use
//! the cluster tests' harness and the `support` module, but no other benchmark.
//!
//! | Benchmark | Measures |
//! |---|---|
//! | `check` | A worker's check that it owns a key |
//! | `handoff` | How long a moving range is unowned under Exclusive handoff |
//! | `takeover` | How long a standby operator takes to replace the leader |
//! | `scale-N` | The time from a pod's change to the new assignment, with N pods |
//! | `burst` | How many assignments 500 new pods cause |
//! | `rings` | The cost of 200 rings |
//! | `outsiders` | The memory that objects outside any ring cost |
//! | `workers` | The traffic of 200 Exclusive workers |
//! | `wrapper` | How long a moving shard has no process under `shardring run`, and its memory |
//! | `proxy` | The agent's proxy beside nginx and Envoy, and its memory |

mod burst;
mod check;
mod handoff;
mod outsiders;
mod proxy;
mod rings;
mod scale;
mod support;
mod takeover;
mod workers;
mod wrapper;

#[tokio::main(worker_threads = 2)]
async fn main() {
    for name in std::env::args().skip(1) {
        match name.as_str() {
            "check" => check::run().await,
            "handoff" => handoff::run().await,
            "takeover" => takeover::run().await,
            "burst" => burst::run().await,
            "rings" => rings::run().await,
            "outsiders" => outsiders::run().await,
            "workers" => workers::run().await,
            "proxy" => proxy::run().await,
            "wrapper" => wrapper::run().await,
            _ => match pod_count_of_scale(&name) {
                Some(pod_count) => scale::run(pod_count).await,
                None => panic!("there is no benchmark {name:?}"),
            },
        }
    }
}

/// Returns the number in a name such as `scale-100`.
fn pod_count_of_scale(name: &str) -> Option<usize> {
    let number = name.strip_prefix("scale-")?;
    number.parse().ok()
}
