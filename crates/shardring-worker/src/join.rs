//! Chooses how to join a ring, and starts the worker.

use kube::{Client, Config};
use shardring_core::handoff::Holder;
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::mpsc,
    task::AbortHandle,
};
use tokio_util::sync::CancellationToken;

use crate::{
    backend::Backend,
    cluster,
    driver::{self, Driver, DriverConfig},
    error::Error,
    handler::{BoxError, Handler},
    identity::Identity,
    load::{LoadReporter, LoadSource},
    shards::{self, HealthTimer, Shard},
    worker::Worker,
};

/// A builder for a [`Worker`].
///
/// Begin with [`Self::exclusive`] or [`Self::any_mode`], and add any options. End with
/// [`Self::run_shards`] to run a function for each shard, or with [`Self::join`] to follow ranges.
#[must_use]
pub struct Join {
    ring: String,
    requires_exclusive: bool,
    route_only: bool,
    paused: bool,
    goes_by_number: bool,
    load_source: LoadSource,
    identity: Option<Identity>,
    client: Option<Client>,
}

impl Join {
    /// Prepares a worker that must be the only owner of its keys. It refuses a ring whose handoff
    /// is not Exclusive.
    ///
    /// `ring` is the name of a ShardRing in the pod's namespace.
    pub fn exclusive(ring: impl Into<String>) -> Self {
        Self {
            requires_exclusive: true,
            ..Self::any_mode(ring)
        }
    }

    /// Prepares a worker that accepts either mode of handoff. Under Immediate handoff, a key can
    /// have two owners for a moment.
    ///
    /// `ring` is the name of a ShardRing in the pod's namespace.
    pub fn any_mode(ring: impl Into<String>) -> Self {
        Self {
            ring: ring.into(),
            requires_exclusive: false,
            route_only: false,
            paused: false,
            goes_by_number: false,
            load_source: LoadSource::Application,
            identity: None,
            client: None,
        }
    }

    /// Makes a worker that only finds the owners of keys. It needs no identity, takes no Lease and
    /// owns nothing.
    pub fn route_only(self) -> Self {
        Self {
            route_only: true,
            ..self
        }
    }

    /// Makes the worker own nothing until [`Worker::resume`] is called.
    pub fn paused(self) -> Self {
        Self {
            paused: true,
            ..self
        }
    }

    /// Makes the worker measure its own load, as the number of successful calls of
    /// [`Worker::claim`] and [`Worker::owns`] a second.
    pub fn counting_load(self) -> Self {
        Self {
            load_source: LoadSource::CountedChecks,
            ..self
        }
    }

    /// Joins as this pod. The default is [`Identity::from_env`].
    pub fn identity(self, identity: Identity) -> Self {
        Self {
            identity: Some(identity),
            ..self
        }
    }

    /// Talks to the cluster through this client. The default is a client with the pod's own
    /// credentials, or with those of a kubeconfig.
    pub fn client(self, client: Client) -> Self {
        Self {
            client: Some(client),
            ..self
        }
    }

    /// Runs `function` once for each shard that the pod owns, until the process gets SIGTERM or
    /// SIGINT. It then cancels every call, waits for them, leaves the ring and returns. After
    /// SIGTERM, the calls first go on for up to the ring's `warmupSeconds`.
    ///
    /// A call should work until its token is cancelled, which happens when its shard is to move or
    /// the Lease is in doubt. The shard is released when the call has returned. A call that
    /// returns any earlier, or panics, has failed. It is logged and made again after a pause, and a
    /// shard that keeps failing shows in the status of an Exclusive ring.
    ///
    /// A call must not block its thread, because the Lease is renewed on the same runtime. Give
    /// blocking work and the token to `tokio::task::spawn_blocking`, and await that.
    ///
    /// # Errors
    /// If the pod cannot join, or the ring is not one that it can use. See [`Worker::joined`].
    pub async fn run_shards<F, Fut>(self, function: F) -> Result<(), BoxError>
    where
        F: Fn(Shard, CancellationToken) -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<(), BoxError>> + Send + 'static,
    {
        let mut terminate = signal(SignalKind::terminate())?;
        let mut interrupt = signal(SignalKind::interrupt())?;
        let worker = self.start_shards(function).await?;
        tokio::select! {
            _ = terminate.recv() => worker.leave_after_warmup().await,
            _ = interrupt.recv() => worker.leave().await,
            error = first_fatal_error(&worker) => {
                worker.leave().await;
                // A `main` that returns an error prints its `Debug` form, which for a text is the
                // whole message, and for an `Error` only the name of a variant.
                return Err(error.to_string().into());
            }
        }
        Ok(())
    }

    /// Starts a worker that runs `function` as [`Self::run_shards`] does, and returns at once. Keep
    /// the worker for as long as the shards should run, and then call [`Worker::leave`].
    pub async fn start_shards<F, Fut>(self, function: F) -> Result<Worker, Error>
    where
        F: Fn(Shard, CancellationToken) -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<(), BoxError>> + Send + 'static,
    {
        self.start_timed_shards(move |shard, stop, timer| timer.time(function(shard, stop)))
            .await
    }

    /// Like [`Self::start_shards`], for a function that does not work all the time that it runs, as
    /// when it first waits for its turn. Only what it passes to [`HealthTimer::time`] counts towards
    /// forgetting the shard's earlier failures.
    pub async fn start_timed_shards<F, Fut>(self, function: F) -> Result<Worker, Error>
    where
        F: Fn(Shard, CancellationToken, HealthTimer) -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<(), BoxError>> + Send + 'static,
    {
        let (handler, supervisor) = shards::prepare(function);
        let worker = self.by_number().start(handler).await?;
        supervisor.spawn(&worker);
        Ok(worker)
    }

    /// Makes the worker declare that it goes by shard number, from its first holding.
    pub(crate) fn by_number(self) -> Self {
        Self {
            goes_by_number: true,
            ..self
        }
    }

    /// Starts the worker, and waits for the ring's first assignment. If the ring does not exist
    /// yet, this waits for it.
    ///
    /// The pod may own nothing yet when this returns. Do not make the pod's readiness wait for
    /// ranges, because only a ready pod is given any.
    pub async fn join(self, handler: impl Handler) -> Result<Worker, Error> {
        let worker = self.start(handler).await?;
        worker.joined().await?;
        Ok(worker)
    }

    /// Starts the worker, and returns without waiting for an assignment.
    pub async fn start(mut self, handler: impl Handler) -> Result<Worker, Error> {
        let mut identity = self.identity.take();
        if identity.is_none() && !self.route_only {
            identity = Some(Identity::from_env()?);
        }
        let client = match self.client.take() {
            Some(client) => client,
            None => default_client().await?,
        };
        let identity = identity.unwrap_or_else(|| Identity::anonymous(client.default_namespace()));

        let backend = cluster::backend(&client, &self.ring, &identity);
        let (worker, _task) = self.spawn(&identity.uid, backend, handler);
        Ok(worker)
    }

    /// Starts the worker's background task on a backend. The returned handle ends the task
    /// abruptly, which is how a test simulates a crash.
    pub(crate) fn spawn(
        self,
        pod_uid: &str,
        backend: Backend,
        handler: impl Handler,
    ) -> (Worker, AbortHandle) {
        let mut holder = Holder::new(pod_uid, fastrand::u64(..));
        let wants_ranges = !self.route_only && !self.paused;
        holder.want(wants_ranges);
        if self.goes_by_number {
            holder.go_by_number();
        }

        let config = DriverConfig {
            ring: self.ring,
            pod_uid: pod_uid.into(),
            requires_exclusive: self.requires_exclusive,
        };
        let driver = Driver::new(config, holder, LoadReporter::new(self.load_source), handler);

        let (command_sender, command_receiver) = mpsc::unbounded_channel();
        let worker = Worker {
            uid: pod_uid.into(),
            route_only: self.route_only,
            ownership: driver.ownership.clone(),
            load: driver.load.clone(),
            view: driver.view.subscribe(),
            commands: command_sender,
        };
        let task = tokio::spawn(driver::run(driver, backend, command_receiver));
        (worker, task.abort_handle())
    }
}

/// Waits for an error that keeps a worker from joining, or that makes it refuse its ring later.
async fn first_fatal_error(worker: &Worker) -> Error {
    match worker.joined().await {
        Ok(()) => worker.refused().await,
        Err(error) => error,
    }
}

async fn default_client() -> Result<Client, Error> {
    let config = Config::infer()
        .await
        .map_err(|error| Error::NoCluster(error.to_string()))?;
    shardring_kube::connect(config).map_err(|error| Error::NoCluster(error.to_string()))
}
