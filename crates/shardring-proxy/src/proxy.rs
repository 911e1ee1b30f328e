//! What the agent calls: serving, checking the application, metrics and stopping.

use std::{
    convert::Infallible,
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use shardring_worker::Worker;
use tokio::{
    net::TcpListener,
    time::{Instant, sleep},
};

use crate::{
    application::Health, config::Config, context::Context, gate::Gate, metrics::Usage, server,
};

const TIDY_INTERVAL: Duration = Duration::from_millis(500);
const QUIET_CHECK_INTERVAL: Duration = Duration::from_millis(20);

/// A proxy. Clones refer to the same one.
#[derive(Clone)]
pub struct Proxy {
    context: Arc<Context>,
}

impl Proxy {
    /// Makes a proxy for a worker, whose handler must wait for the gate's requests in each release.
    pub fn new(config: Config, gate: Gate, worker: Worker) -> Self {
        gate.attach(worker);
        Self {
            context: Arc::new(Context::new(config, gate)),
        }
    }

    /// Serves clients and peers for ever. All of the proxy's tasks run on the caller's runtime.
    pub async fn serve(&self, listener: TcpListener) -> Infallible {
        tokio::select! {
            never = server::accept(self.context.clone(), listener) => never,
            never = self.keep_tidy() => never,
        }
    }

    async fn keep_tidy(&self) -> Infallible {
        loop {
            sleep(TIDY_INTERVAL).await;
            if let Some(application) = &self.context.application {
                application.upstream.close_idle_connections();
            }
            if let Some(lookup) = self.context.gate.worker().lookup() {
                self.context.peers.tidy(&lookup.table().members);
            }
        }
    }

    /// Waits until the application should be checked again, and checks it. It counts as silent if
    /// it answers nothing for as long as `patience`. With no application, this never returns.
    pub async fn next_health(&self, previous: Health, patience: Duration) -> Health {
        match &self.context.application {
            Some(application) => application.next_health(previous, patience).await,
            None => std::future::pending().await,
        }
    }

    /// Begins to ask clients to reconnect, and to close streams. Requests are still served.
    pub fn begin_to_stop(&self) {
        self.context.is_stopping.store(true, Ordering::Relaxed);
        self.context.stopping.cancel();
    }

    /// Returns once every response has been sent, and no request with a key has come for the quiet
    /// time.
    pub async fn quiet(&self) {
        let context = &self.context;
        let mut count = context.keyed_requests.load(Ordering::Relaxed);
        let mut last_request_at = Instant::now();
        let mut last_open_at = Instant::now();
        loop {
            sleep(QUIET_CHECK_INTERVAL).await;
            if context.requests.in_use() > 0 {
                last_open_at = Instant::now();
            }
            let new_count = context.keyed_requests.load(Ordering::Relaxed);
            if new_count != count {
                count = new_count;
                last_request_at = Instant::now();
            }
            if last_request_at.elapsed() >= context.config.quiet_time
                && context.requests.in_use() == 0
            {
                // A response that has just been finished may not have been written yet.
                sleep(QUIET_CHECK_INTERVAL).await;
                let has_waited_enough = last_open_at.elapsed() >= context.config.client_stall();
                let is_all_sent = context.unsent.in_use() == 0 || has_waited_enough;
                if is_all_sent && context.requests.in_use() == 0 {
                    return;
                }
            }
        }
    }

    /// Returns the proxy's metrics, in the OpenMetrics format.
    pub fn metrics(&self) -> String {
        let context = &self.context;
        context.metrics.encode(&Usage {
            waiting: context.waiting.in_use(),
            requests: context.requests.in_use(),
            connections: context.connections.in_use(),
            buffered_bytes: context.buffered_bytes.in_use(),
        })
    }
}
