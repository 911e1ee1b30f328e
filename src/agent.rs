//! `shardring agent`: a sidecar that takes part in a ring on behalf of an application.
//!
//! The agent is an ordinary worker, built on `shardring-worker`. The application, which can be in
//! any language, asks it over HTTP what the pod owns. Under Exclusive handoff an answer says "these
//! ranges are yours until this deadline", and the agent cannot take an answer back. Two rules
//! follow:
//!
//! - The agent releases a range only when the application has said that it has stopped, or when
//!   every answer that showed the range has expired.
//! - The agent holds the pod's Lease only while the application keeps asking, so that the ranges of
//!   a dead application move to other pods.
//!
//! In this module, "the worker" is the agent's own `Worker`, and the user's program is always
//! called "the application".
//!
//! The agent can also be a proxy for the application's requests. It then keeps the pod in the ring
//! for an application that never asks, and a release first waits for the range's requests.
//!
//! This module may use `shardring-worker`, `shardring-proxy`, `shardring-core`, `kubeconfig` and
//! `process`, but not the operator or the command line. Its parts, each of which uses only those
//! above it, are:
//!
//! - `views`: questions about the worker's view.
//! - `acknowledgements`: the ranges that the application has said are released or warm.
//! - `state`: all that the agent knows about the application.
//! - `shown`: holds a new assignment back from the application until its requests have ended.
//! - `answer`: decides what an answer may show, and records until when it is valid.
//! - `handler`: the worker's handler, which makes a release wait for the application.
//! - `service`: the running agent, which issues answers and records acknowledgements.
//! - `presence`: keeps the pod in the ring while the application is alive.
//! - `long_poll`: keeps a request waiting until there is something new to answer.
//! - `http`: the routes.
//! - `proxy`: starts the proxy, and follows whether the application answers it.
//! - This file: the flags, starting and stopping.

mod acknowledgements;
mod answer;
mod handler;
mod http;
mod long_poll;
mod presence;
mod proxy;
mod service;
mod shown;
mod state;
mod views;

use std::time::Duration;

use anyhow::Context;
use axum::serve::ListenerExt;
use shardring_proxy::{Gate, Proxy};
use shardring_worker::{Error, Identity, Join, View};
use tokio::{net::TcpListener, sync::oneshot, time::timeout};

use self::{
    handler::AgentHandler,
    proxy::ProxyArgs,
    service::{Agent, AgentProxy},
    state::SharedState,
};
use crate::{kubeconfig::ClusterArgs, process};

/// How long the requests that are under way have to finish, once the agent has stopped.
const LAST_REPLIES_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Debug, clap::Args)]
#[command(after_help = "The pod is named by POD_NAME, POD_NAMESPACE and POD_UID.")]
pub struct Args {
    /// The ShardRing, in the pod's namespace
    #[arg(long, value_name = "NAME")]
    ring: String,
    /// Where to answer the application. Whoever can reach this can speak for it
    #[arg(long, default_value = "127.0.0.1:7420", value_name = "ADDR")]
    listen: String,
    /// Where to serve /healthz, /readyz and the proxy's /metrics; ":PORT" is every address
    #[arg(long, value_name = "ADDR")]
    health_listen: Option<String>,
    /// Only find keys' owners: take no Lease, and own nothing
    #[arg(long)]
    route_only: bool,
    /// Refuse a ring whose handoff is not Exclusive
    #[arg(long)]
    require_exclusive: bool,
    #[command(flatten)]
    log: process::LogArgs,
    #[command(flatten)]
    proxy: ProxyArgs,
}

/// Runs the agent until it gets SIGTERM or SIGINT, and has left the ring.
pub async fn run(args: Args, cluster: ClusterArgs) -> anyhow::Result<()> {
    args.log.init();
    args.proxy.check(args.route_only)?;
    let stop_signal = process::stop_signal()?;

    // The application's port comes first in the log, where programs look for it.
    let listener = process::listen(&args.listen).await?;
    args.proxy.check_is_not_the_agent(listener.local_addr()?)?;
    let agent = match &args.proxy.proxy_listen {
        Some(address) => start_agent_with_proxy(&args, cluster, address).await?,
        None => start_agent(&args, cluster, None).await?,
    };
    if let Some(address) = &args.health_listen {
        let health_listener = process::listen(address).await?;
        let health_server = axum::serve(health_listener, http::health_routes(agent.clone()));
        tokio::spawn(health_server.into_future());
    }
    let (shut_down, shutdown_requested) = oneshot::channel();
    let server = tokio::spawn(serve(listener, agent.clone(), shutdown_requested));

    tokio::select! {
        () = stop_after(stop_signal, &agent) => {}
        () = agent.monitor_heartbeat() => {}
        view = agent.worker.view_when(has_refused_the_ring) => {
            let error = view.trouble().cloned().context("the worker ended")?;
            return Err(error.into());
        }
    }

    // It is often the application's `/v1/leave` that lets the agent stop, and that request must
    // still get its reply.
    drop(shut_down);
    let _ = timeout(LAST_REPLIES_TIMEOUT, server).await;
    Ok(())
}

/// Starts the agent's worker. The worker is paused until the application first asks.
async fn start_agent(
    args: &Args,
    cluster: ClusterArgs,
    gate: Option<Gate>,
) -> anyhow::Result<Agent> {
    let mut join = if args.require_exclusive {
        Join::exclusive(&args.ring)
    } else {
        Join::any_mode(&args.ring)
    };
    if args.route_only {
        join = join.route_only();
    } else {
        join = join.identity(Identity::from_env()?);
    }
    if gate.is_some() {
        join = join.counting_load();
    }
    let client = cluster.connect().await?;

    let state = SharedState::default();
    let handler = AgentHandler::new(state.clone(), gate);
    let worker = join.client(client).paused().start(handler).await?;
    Ok(Agent {
        worker,
        state,
        route_only: args.route_only,
        proxy: None,
    })
}

/// Starts the agent's worker, and a proxy that listens at an address.
async fn start_agent_with_proxy(
    args: &Args,
    cluster: ClusterArgs,
    address: &str,
) -> anyhow::Result<Agent> {
    let listener = process::listen(address).await?;
    let config = args.proxy.config(listener.local_addr()?)?;
    let waits_for_acquire = args.proxy.wait_for_acquire;
    let gate = Gate::new(waits_for_acquire);
    let mut agent = start_agent(args, cluster, Some(gate.clone())).await?;

    let proxy = Proxy::new(config, gate.clone(), agent.worker.clone());
    agent.proxy = Some(AgentProxy {
        proxy: proxy.clone(),
        gate,
        waits_for_acquire,
    });
    proxy::serve_on_own_thread(proxy.clone(), listener).context("cannot start the proxy")?;
    tokio::spawn(proxy::follow_health(agent.clone(), proxy));
    Ok(agent)
}

/// Answers the application until the sender of `shutdown_requested` is dropped, and then finishes
/// the requests that are under way.
async fn serve(
    listener: TcpListener,
    agent: Agent,
    shutdown_requested: oneshot::Receiver<()>,
) -> std::io::Result<()> {
    let listener = listener.tap_io(|connection| {
        // Nagle's algorithm would delay small answers. If it stays on, the connection still works.
        let _ = connection.set_nodelay(true);
    });
    axum::serve(listener, http::routes(agent))
        .with_graceful_shutdown(async {
            let _ = shutdown_requested.await;
        })
        .await
}

/// Waits for a signal, and then leaves the ring. A proxy goes on for as long as it is needed.
async fn stop_after(signal: impl Future<Output = ()>, agent: &Agent) {
    signal.await;
    tracing::info!("stopping, once the application has left or its answers have run out");
    agent.stop().await;
    if let Some(AgentProxy { proxy, .. }) = &agent.proxy {
        tracing::info!("forwarding requests until none has come for a while");
        proxy.quiet().await;
    }
}

/// Whether `--require-exclusive` has refused the first assignment that the agent saw.
///
/// An agent whose ring is replaced later by one that is not Exclusive does not exit. It owns
/// nothing, and its answers carry a warning.
fn has_refused_the_ring(view: &View) -> bool {
    matches!(view.trouble(), Some(Error::NotExclusive(_))) && view.lookup().is_none()
}
