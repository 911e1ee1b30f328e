//! A ring in memory, and pods with proxies.

use std::{
    net::{Ipv4Addr, SocketAddr},
    sync::atomic::{AtomicU32, Ordering},
    time::Duration,
};

use http::Request;
use shardring_core::Lookup;
use shardring_proxy::{Config, Gate, Proxy};
use shardring_worker::{
    Join, Mode, Worker,
    testing::{Membership, Ring, Settings},
};
use tokio::net::{TcpListener, TcpSocket};

use super::{
    Answer, Body, Client, KIB, NEVER, Path, Pending, Protocol, Server, listen, reserve, wait_until,
    with_timeout,
};

/// The key of the tests that need only one.
pub const KEY: &str = "key";

/// No two pods have the same address, even in different tests.
static NEXT_ADDRESS: AtomicU32 = AtomicU32::new(Ipv4Addr::new(127, 1, 0, 1).to_bits());

pub struct Cluster {
    pub ring: Ring,
    /// The settings of the pods that are started from now on.
    pub config: Config,
    pub waits_for_acquire: bool,
    /// It keeps other programs from being given the port that all the pods use.
    _port: TcpSocket,
}

pub struct Pod {
    pub address: SocketAddr,
    pub proxy: Proxy,
    pub gate: Gate,
    pub worker: Worker,
    pub app: Server,
}

/// A ring in which the pod `a` owns every key, and a gateway.
pub struct Pair {
    pub cluster: Cluster,
    pub a: Pod,
    pub gateway: Pod,
}

/// Returns enough keys that every pod in a test owns some of them.
pub fn keys() -> Vec<String> {
    (0..24).map(|number| format!("key-{number}")).collect()
}

impl Cluster {
    /// Starts an Exclusive ring in which no Lease runs out, so a key that moves has been released.
    pub fn new() -> Self {
        Self::with(|_| {})
    }

    pub fn with(change: impl FnOnce(&mut Settings)) -> Self {
        let mut settings = Settings::default();
        settings.handoff.mode = Mode::Exclusive;
        settings.handoff.lease_seconds = NEVER.as_secs() as u32;
        settings.handoff.release_timeout_seconds = NEVER.as_secs() as u32;
        settings.membership = Membership::PROMPT;
        change(&mut settings);

        let port = reserve();
        let mut config = Config::default();
        config.peer_port = port.local_addr().unwrap().port();
        config.keys = vec!["header:X-Key".parse().unwrap()];
        config.local_paths = vec!["/healthz".parse().unwrap()];
        config.stream_paths = vec!["/hold/poll".parse().unwrap()];
        config.wait_timeout = NEVER;
        config.stream_grace = Duration::from_millis(10);
        config.max_connections = 1000;
        config.max_requests = 1000;
        config.max_waiting = 1000;
        config.max_buffered_bytes = 32 * KIB * KIB;
        Self {
            ring: Ring::new(settings),
            config,
            waits_for_acquire: false,
            _port: port,
        }
    }

    /// Gives the next pods an application that the test plays itself.
    pub async fn use_raw_application(&mut self) -> TcpListener {
        let listener = listen().await;
        self.config.application = Some(listener.local_addr().unwrap().to_string());
        listener
    }

    /// Starts a pod, and waits until it has its keys.
    pub async fn pod(&self, name: &str) -> Pod {
        let pod = self.start_pod(name).await;
        self.settled().await;
        pod
    }

    pub async fn start_pod(&self, name: &str) -> Pod {
        let app = Server::start(name, listen().await);
        let mut config = self.config.clone();
        config.application.get_or_insert(app.address.to_string());
        self.start(name, Join::any_mode("test").counting_load(), config, app)
            .await
    }

    /// Starts a proxy that only routes.
    pub async fn gateway(&self) -> Pod {
        let app = Server::start("gateway", listen().await);
        let mut config = self.config.clone();
        config.application = None;
        self.start("gateway", Join::any_mode("test").route_only(), config, app)
            .await
    }

    async fn start(&self, name: &str, join: Join, config: Config, app: Server) -> Pod {
        let is_member = config.application.is_some();
        let gate = Gate::new(self.waits_for_acquire);
        let worker = self.ring.join_as(name, join, gate.clone());
        self.ring.set_ready(name, is_member);
        let listener = self.give_address(name).listen(1024).unwrap();
        let address = listener.local_addr().unwrap();
        let proxy = Proxy::new(config, gate.clone(), worker.clone());
        let serving = proxy.clone();
        tokio::spawn(async move { serving.serve(listener).await });
        with_timeout(worker.joined()).await.unwrap();
        Pod {
            address,
            proxy,
            gate,
            worker,
            app,
        }
    }

    /// Starts the pod `mock`, which has no proxy. The test plays that, on the returned socket.
    pub async fn mock_pod(&self) -> TcpSocket {
        self.ring.join("mock", ());
        let socket = self.give_address("mock");
        self.settled().await;
        socket
    }

    fn give_address(&self, name: &str) -> TcpSocket {
        let ip = Ipv4Addr::from_bits(NEXT_ADDRESS.fetch_add(1, Ordering::Relaxed));
        self.ring.set_address(name, &ip.to_string());
        let socket = TcpSocket::new_v4().unwrap();
        // The connections of an earlier run may still be closing.
        socket.set_reuseaddr(true).unwrap();
        socket.bind((ip, self.config.peer_port).into()).unwrap();
        socket
    }

    pub async fn pair(self) -> Pair {
        let a = self.pod("a").await;
        let gateway = self.gateway().await;
        Pair {
            cluster: self,
            a,
            gateway,
        }
    }

    /// Starts the pod `b`, and begins to move all of a pod's keys to it.
    pub async fn begin_to_replace(&self, name: &str) -> Pod {
        let b = self.start_pod("b").await;
        self.ring.set_ready(name, false);
        b
    }

    pub async fn replace(&self, name: &str) -> Pod {
        let b = self.begin_to_replace(name).await;
        self.settled().await;
        b
    }

    pub async fn settled(&self) {
        with_timeout(self.ring.settled()).await;
    }

    pub fn lookup(&self) -> Lookup {
        Lookup::new(self.ring.table())
    }

    /// Checks that [`KEY`] is being kept from `b`. Every other shard is waited for, so that it would
    /// have moved by then if nothing kept it.
    pub async fn assert_only_key_stays(&self, b: &Pod) {
        let lookup = self.lookup();
        let shard = lookup.route(KEY).shard();
        let mut others = keys();
        others.retain(|key| lookup.route(key).shard() != shard);
        wait_until(|| others.iter().all(|key| b.worker.owns(key))).await;
        let lookup = self.lookup();
        assert_eq!(lookup.route(KEY).owner().map(|owner| &owner.name), None);
    }
}

impl Pair {
    pub async fn new() -> Self {
        Cluster::new().pair().await
    }

    /// Returns the pod that a client connects to.
    pub fn entry(&self, path: Path) -> &Pod {
        match path {
            Path::Direct => &self.a,
            Path::ThroughPeer => &self.gateway,
        }
    }
}

impl Pod {
    pub async fn connect(&self, protocol: Protocol) -> Client {
        Client::connect(self.address, protocol).await
    }

    /// Sends a request on a connection of its own.
    pub async fn send(&self, protocol: Protocol, request: Request<Body>) -> Pending {
        self.connect(protocol).await.send(request).await
    }

    pub async fn ask(&self, protocol: Protocol, request: Request<Body>) -> Answer {
        self.send(protocol, request).await.answer().await
    }

    /// Returns a metric, by its name without the prefix and with any labels.
    pub fn metric(&self, name: &str) -> usize {
        let text = self.proxy.metrics();
        let start = format!("shardring_proxy_{name} ");
        let value = text.lines().find_map(|line| line.strip_prefix(&start));
        value.expect("the metric exists").parse().unwrap()
    }

    pub fn refused(&self, reason: &str) -> usize {
        self.metric(&format!("refused_requests_total{{reason=\"{reason}\"}}"))
    }

    #[track_caller]
    pub fn metric_reaches(&self, name: &str, value: usize) -> impl Future<Output = ()> {
        wait_until(move || self.metric(name) == value)
    }
}
