//! Starts the backend and each kind of proxy.
//!
//! Every proxy does the same work: it chooses its upstream by hashing a header, adds
//! `X-Forwarded-For`, keeps its connections open, and logs no requests.

use std::{ffi::OsStr, fs, net::TcpListener};

use serde_json::json;
use shardring_e2e::{Process, World, built, kubeconfig, until};
use shardring_worker::Identity;
use tempfile::TempDir;
use tokio::{net::TcpStream, process::Command};

pub const KEY_HEADER: &str = "X-Tenant";
pub const LOAD_CORE: u32 = 0;
const PROXY_CORE: u32 = 1;

const NGINX_CONFIG: &str = include_str!("nginx.conf");
const ENVOY_CONFIG: &str = include_str!("envoy.yaml");

/// A process that listens on a port of the loopback address.
pub struct Server {
    pub process: Process,
    pub port: u16,
}

/// What the servers are started from.
pub struct Servers {
    /// The ring's only pod.
    pod: Identity,
    folder: TempDir,
}

/// Prepares a program that runs on only one core.
pub fn on_core(core: u32, program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new("taskset");
    command.args(["--cpu-list", &core.to_string()]).arg(program);
    command
}

impl Servers {
    pub async fn new(world: &World) -> Self {
        let pod = world.identity("a").await;
        let address = json!({"podIP": "127.0.0.1", "podIPs": [{"ip": "127.0.0.1"}]});
        world.patch_status("a", address).await;
        Self {
            pod,
            folder: TempDir::new().unwrap(),
        }
    }

    /// Starts an nginx that answers every request with 100 bytes.
    pub async fn backend(&self) -> Server {
        let action = format!("return 200 '{}';", "x".repeat(100));
        self.start_nginx(LOAD_CORE, &action, 1).await
    }

    pub async fn nginx(&self, upstream_port: u16) -> Server {
        self.start_nginx(PROXY_CORE, "proxy_pass http://owners;", upstream_port)
            .await
    }

    async fn start_nginx(&self, core: u32, action: &str, upstream_port: u16) -> Server {
        let port = free_port();
        let config = fill_in(NGINX_CONFIG, port, upstream_port).replace("$ACTION", action);
        let path = self.folder.path().join(format!("{port}.conf"));
        fs::write(&path, config).unwrap();

        let mut command = on_core(core, "nginx");
        command.args(["-e", "stderr", "-p"]).arg(self.folder.path());
        start(command.arg("-c").arg(path), port).await
    }

    pub async fn envoy(&self, upstream_port: u16) -> Server {
        let port = free_port();
        let mut command = on_core(PROXY_CORE, "envoy");
        command
            .args(["--concurrency", "1", "--disable-hot-restart"])
            .args(["--log-level", "error", "--config-yaml"])
            .arg(fill_in(ENVOY_CONFIG, port, upstream_port));
        start(&mut command, port).await
    }

    /// Starts the agent of the ring's only pod.
    pub async fn owner(&self, application_port: u16) -> Server {
        self.start_agent(&[&format!("--proxy-to=127.0.0.1:{application_port}")])
            .await
    }

    /// Starts an agent that forwards every request to the owner.
    pub async fn gateway(&self, owner_port: u16) -> Server {
        self.start_agent(&["--route-only", &format!("--peer-port={owner_port}")])
            .await
    }

    async fn start_agent(&self, flags: &[&str]) -> Server {
        let port = free_port();
        let mut command = on_core(PROXY_CORE, built("shardring"));
        command
            .args([
                "agent",
                "--ring=r",
                "--listen=127.0.0.1:0",
                "--log-level=error",
            ])
            .args([
                "--kubeconfig",
                &kubeconfig(),
                "--namespace",
                &self.pod.namespace,
            ])
            .arg(format!("--proxy-listen=127.0.0.1:{port}"))
            .arg(format!("--key=header:{KEY_HEADER}"))
            .args(flags)
            .env("POD_NAME", &self.pod.name)
            .env("POD_NAMESPACE", &self.pod.namespace)
            .env("POD_UID", &self.pod.uid);
        start(&mut command, port).await
    }
}

fn fill_in(config: &str, port: u16, upstream_port: u16) -> String {
    config
        .replace("$PORT", &port.to_string())
        .replace("$UPSTREAM_PORT", &upstream_port.to_string())
}

fn free_port() -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.local_addr().unwrap().port()
}

async fn start(command: &mut Command, port: u16) -> Server {
    let process = Process::start(&format!("server on {port}"), command);
    until("the server to listen", async || {
        TcpStream::connect(("127.0.0.1", port)).await
    })
    .await;
    Server { process, port }
}
