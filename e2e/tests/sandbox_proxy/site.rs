//! A namespace with the example's Deployment, and the clients that call it.

use std::{
    collections::BTreeMap,
    fs,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use k8s_openapi::api::core::v1::Pod;
use kube::api::ListParams;
use serde_json::{Value, json};
use shardring_e2e::{
    World, mount_shared_folder, passing, project, run_command, shared_folder, until,
};
use tempfile::TempDir;
use tokio::process::Command;

use crate::logs::{Sent, Served, parse_sent, parse_served};

/// The name of the example's ring, Deployment and Service.
pub const NAME: &str = "proxy";
/// The label that the example's pods have.
pub const SELECTOR: &str = "app=proxy";

pub const FIRST_REPLICAS: usize = 3;

/// Each key's name begins with the protocol that its clients speak.
pub const PROTOCOLS: [&str; 4] = ["http", "unary", "stream", "websocket"];
const KEYS_PER_PROTOCOL: usize = 8;
pub const KEY_COUNT: usize = PROTOCOLS.len() * KEYS_PER_PROTOCOL;

/// Builds the server and the load, and returns the folder that they are in.
pub async fn build_programs() -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("traffic");
    fs::create_dir_all(&folder).unwrap();
    let mut go = Command::new("go");
    // These are the settings of the sandbox's own programs, for which grpc-go is compiled already.
    go.env("CGO_ENABLED", "0")
        .args(["-C", &project("e2e/traffic"), "build"])
        .args(["-buildvcs=false", "-trimpath", "-gcflags=all=-dwarf=false"])
        .arg("-o")
        .arg(&folder)
        .arg("./...");
    run_command(&mut go, "").await.ok();
    folder
}

pub struct Site {
    pub world: World,
    /// This folder is at `/shared` in every pod. It has the programs and their logs.
    pub shared: TempDir,
}

impl Site {
    pub async fn new(programs: &Path) -> Self {
        let site = Self {
            world: World::new().await,
            shared: shared_folder(),
        };
        for program in ["server", "load"] {
            fs::copy(programs.join(program), site.path(program)).unwrap();
            site.set_mode(program, 0o755);
        }
        site.write("served", "");
        site
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.shared.path().join(file)
    }

    /// Writes a file in the shared folder, which any user may read and write.
    pub fn write(&self, file: &str, text: &str) {
        fs::write(self.path(file), text).unwrap();
        self.set_mode(file, 0o666);
    }

    /// Applies the example's manifest, with the Go server at this address in place of busybox's.
    pub async fn deploy(&self, server_address: &str, change_pod_spec: impl Fn(&mut Value)) {
        let listen = format!("-listen={server_address}");
        let change_all = |pod: &mut Value| {
            pod["containers"][0]["command"] =
                json!(["/shared/server", listen, "-log=/shared/served"]);
            mount_shared_folder(pod, self.shared.path());
            change_pod_spec(pod);
        };
        let manifest = World::example("proxy/proxy.yaml");
        self.world
            .apply_with_changed_pods(&manifest, FIRST_REPLICAS, change_all)
            .await;
    }

    pub async fn service_ip(&self, service: &str) -> String {
        let get_ip = format!("get service/{service} -o jsonpath={{.spec.clusterIP}}");
        self.world.kubectl(&get_ip).await
    }

    /// Returns the Deployment's pods, including those that are stopping.
    pub async fn pods(&self) -> Vec<Pod> {
        let params = ListParams::default().labels(SELECTOR);
        self.world.api::<Pod>().list(&params).await.unwrap().items
    }

    /// Starts the clients, once a Service answers at both addresses.
    pub async fn start_load(&self, http_address: &str, grpc_address: &str) {
        let script = format!(
            "until timeout 5 wget -qO- http://{http_address}/healthz; do sleep 0.2; done
             /shared/load -http={http_address} -grpc={grpc_address} -keys={KEYS_PER_PROTOCOL} \
                -stop-file=/shared/stop >/shared/sent && touch /shared/stopped
             sleep inf"
        );
        self.write("sent", "");
        let probe = json!({"exec": {"command": ["test", "-s", "/shared/sent"]}});
        self.world
            .start_script_pod("load", &script, self.shared.path(), probe)
            .await;
    }

    /// Lets the clients finish their requests, and returns all that they have sent.
    pub async fn stop_load(&self) -> Vec<Sent> {
        self.write("stop", "");
        until("the clients to stop", async || {
            fs::metadata(self.path("stopped"))
        })
        .await;
        parse_sent(&self.read_whole_lines("sent"))
    }

    /// Waits until a new request has been served for every key, and returns the pod that served each.
    pub async fn wait_for_every_key(&self) -> BTreeMap<String, String> {
        let old_length = self.read_whole_lines("served").len();
        until("every key to be served", async || {
            let runs = parse_served(&self.read_whole_lines("served")[old_length..]);
            let pods: BTreeMap<_, _> = runs.into_iter().map(|run| (run.key, run.pod)).collect();
            passing(pods, |pods| pods.len() == KEY_COUNT)
        })
        .await
    }

    pub fn served(&self) -> Vec<Served> {
        parse_served(&self.read_whole_lines("served"))
    }

    /// Reads a log, without a last line that is still being written.
    fn read_whole_lines(&self, file: &str) -> String {
        let mut log = fs::read_to_string(self.path(file)).unwrap();
        log.truncate(log.rfind('\n').map_or(0, |index| index + 1));
        log
    }

    fn set_mode(&self, file: &str, mode: u32) {
        fs::set_permissions(self.path(file), fs::Permissions::from_mode(mode)).unwrap();
    }
}

/// Whether a Service would send a pod new connections.
pub fn is_ready(pod: &Pod) -> bool {
    let conditions = pod.status.iter().flat_map(|status| &status.conditions);
    let has_condition = conditions
        .flatten()
        .any(|condition| condition.type_ == "Ready" && condition.status == "True");
    has_condition && pod.metadata.deletion_timestamp.is_none()
}

pub fn ip_of(pod: &Pod) -> String {
    pod.status.as_ref().unwrap().pod_ip.clone().unwrap()
}
