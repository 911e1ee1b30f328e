//! Routing by one nginx with a consistent hash, which is reloaded as soon as the ready pods change.
//!
//! The pods are the example's without their agents, so they have the same probes and the same
//! `preStop` sleep.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    io::Write,
    path::{Path, PathBuf},
};

use futures::StreamExt;
use k8s_openapi::api::core::v1::Pod;
use kube::{
    Api, ResourceExt,
    api::{ListParams, WatchParams},
};
use serde_json::{Value, json};
use shardring_e2e::{passing, run, until};
use shardring_kube::names::DRAIN;
use tokio::{sync::watch, task::JoinHandle};

use crate::{
    router::Router,
    site::{SELECTOR, Site, ip_of, is_ready},
};

/// Runs nginx, and reloads it for each line that is written to a named pipe.
const SCRIPT: &str = "
    mkfifo -m 666 /shared/reload
    exec 3<>/shared/reload
    /shared/nginx -c /shared/nginx.conf &
    while read -r line <&3; do kill -HUP $!; done";

/// The IP address of each pod that nginx sends requests to, by the pod's name.
type Servers = BTreeMap<String, String>;

pub struct Nginx {
    site: Site,
    servers: watch::Receiver<Servers>,
    reloader: JoinHandle<()>,
}

impl Nginx {
    pub async fn deploy(programs: &Path) -> Self {
        let site = Site::new(programs).await;
        site.deploy(":8080", |pod| pod["initContainers"] = Value::Null)
            .await;
        start_nginx(&site).await;

        let (sender, servers) = watch::channel(Servers::new());
        let folder = site.shared.path().to_owned();
        let reloader = tokio::spawn(keep_reloading(site.world.api(), folder, sender));
        Self {
            site,
            servers,
            reloader,
        }
    }
}

impl Drop for Nginx {
    fn drop(&mut self) {
        self.reloader.abort();
    }
}

impl Router for Nginx {
    const CONTAINERS: &[&str] = &["server"];

    fn site(&self) -> &Site {
        &self.site
    }

    async fn start_load(&self) {
        let ip = self.site.service_ip("nginx").await;
        self.site
            .start_load(&format!("{ip}:8080"), &format!("{ip}:8081"))
            .await;
    }

    async fn wait_for_pods(&self, pods: &BTreeSet<String>) {
        until("nginx to be reloaded", async || {
            passing(self.servers.borrow().clone(), |servers| {
                servers.keys().eq(pods)
            })
        })
        .await;
    }

    /// A connection that is kept alive can stay with an old worker of nginx, and so with the old
    /// pods. Only a WebSocket always has a new connection.
    fn always_reroutes(&self, key: &str) -> bool {
        key.starts_with("websocket")
    }

    async fn drain(&self, pod: &str) {
        let annotate = format!("annotate pod/{pod} {DRAIN}=true");
        self.site.world.kubectl(&annotate).await;
    }
}

/// Starts this machine's nginx in a pod, behind a Service of its own.
async fn start_nginx(site: &Site) {
    let program = run("sh", &["-c", "command -v nginx"], "").await.ok();
    fs::copy(program.trim(), site.path("nginx")).unwrap();
    site.write("nginx.conf", include_str!("nginx.conf"));
    // nginx does not start without a server.
    site.write("servers.conf", "server 127.0.0.1:1 down;\n");

    let world = &site.world;
    let probe = json!({"tcpSocket": {"port": 8080}});
    world
        .start_script_pod("nginx", SCRIPT, site.shared.path(), probe)
        .await;
    world.kubectl("label pod/nginx app=nginx").await;
    world.kubectl("expose pod/nginx --port=8080,8081").await;
}

/// Watches the pods, and reloads nginx whenever those that should get requests have changed.
async fn keep_reloading(pods: Api<Pod>, folder: PathBuf, current: watch::Sender<Servers>) {
    let params = WatchParams::default().labels(SELECTOR);
    // The API server ends each watch after a few minutes.
    loop {
        let mut events = pods.watch(&params, "0").await.unwrap().boxed();
        while events.next().await.is_some() {
            let servers = list_servers(&pods).await;
            if !servers.is_empty() && servers != *current.borrow() {
                reload(&folder, &servers);
                current.send_replace(servers);
            }
        }
    }
}

async fn list_servers(pods: &Api<Pod>) -> Servers {
    let params = ListParams::default().labels(SELECTOR);
    let mut servers = Servers::new();
    for pod in pods.list(&params).await.unwrap() {
        if is_ready(&pod) && !pod.annotations().contains_key(DRAIN) {
            servers.insert(pod.name_any(), ip_of(&pod));
        }
    }
    servers
}

fn reload(folder: &Path, servers: &Servers) {
    let mut lines = String::new();
    for ip in servers.values() {
        lines.push_str(&format!("server {ip}:8080;\n"));
    }
    // The file is replaced in one step, because nginx may still be reading it for the last reload.
    fs::write(folder.join("servers.new"), lines).unwrap();
    fs::rename(folder.join("servers.new"), folder.join("servers.conf")).unwrap();

    // The kernel may refuse to open another user's pipe with the flag that creates a file.
    let pipe = fs::File::options().write(true).open(folder.join("reload"));
    writeln!(pipe.unwrap()).unwrap();
}
