//! Runs the proxy beside the rest of the agent.
//!
//! The proxy itself is the crate `shardring-proxy`. This module starts it, and keeps the pod in the
//! ring for an application that never calls the agent.
//!
//! - `args`: the proxy's flags.

mod args;

use std::{convert::Infallible, io, thread};

use rustix::process::{Resource, getrlimit, setrlimit};
use shardring_proxy::{Health, Proxy};
use tokio::{net::TcpListener, runtime};

pub use self::args::ProxyArgs;
use super::{service::Agent, views::lease_duration};

/// Taking few events at a time lets responses go out between new requests. Fewer requests are then
/// in memory at once, and their buffers stay in the processor's cache.
const EVENTS_AT_ONCE: usize = 32;

/// Serves on a thread of its own, so that no amount of traffic delays a renewal of the Lease. A
/// runtime with one thread also takes the least processor time for each request.
pub fn serve_on_own_thread(proxy: Proxy, listener: TcpListener) -> io::Result<()> {
    allow_all_open_files();
    let runtime = runtime::Builder::new_current_thread()
        .enable_all()
        .max_io_events_per_tick(EVENTS_AT_ONCE)
        .build()?;
    let listener = {
        let _context = runtime.enter();
        TcpListener::from_std(listener.into_std()?)?
    };
    thread::Builder::new()
        .name("proxy".into())
        .spawn(move || runtime.block_on(proxy.serve(listener)))?;
    Ok(())
}

/// Container runtimes often allow only 1,024 open files, unless a process asks for more.
fn allow_all_open_files() {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    if let Err(error) = setrlimit(Resource::Nofile, limit) {
        tracing::warn!("cannot raise the limit on open files: {error}");
    }
}

/// Tells the agent whenever the application begins or stops answering.
pub async fn follow_health(agent: Agent, proxy: Proxy) -> Infallible {
    if !agent.route_only {
        tracing::info!("waiting for the application to answer at --proxy-to");
    }
    let mut health = Health::Down;
    loop {
        let patience = lease_duration(&agent.worker.view());
        let previous = health;
        health = proxy.next_health(previous, patience).await;
        if health != previous {
            log_health(health);
        }
        agent.record_health(previous, health);
    }
}

fn log_health(health: Health) {
    match health {
        Health::Answering => tracing::info!("the application answers at --proxy-to"),
        Health::Down => tracing::warn!("nothing listens at --proxy-to any more"),
        _ => tracing::warn!("the application has stopped answering at --proxy-to"),
    }
}
