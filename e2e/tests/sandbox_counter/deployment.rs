//! Deploying the counter example from its own manifest, and causing faults in it.
//!
//! Only the manifest's settings and pod template are changed, so that the pods run this build's
//! counter against this machine's PostgreSQL.

use std::{fs, path::PathBuf};

use serde_json::{Value, json};
use shardring_core::{Assignment, Hash, Member, Mode};
use shardring_e2e::{World, built, mount_from_host, sandbox, script_pod_spec, shared_folder};
use tempfile::TempDir;
use tokio::sync::{Mutex, MutexGuard};

const LEASE_SECONDS: u64 = 5;

/// The address at which the sandbox's pods reach the API server.
const API_SERVER_IP: &str = "10.96.0.1";

const COUNTER_PORT: u16 = 8080;

/// An nftables script that leaves the tests' own table with two chains and no rules.
const RESET_FIREWALL: &str = "\
add table ip chaos
flush table ip chaos
add chain ip chaos prerouting { type filter hook prerouting priority raw; }
add chain ip chaos output { type filter hook output priority raw; }
";

/// Only one test runs at a time, because a test may stop the API server that they all share.
static ONE_TEST_AT_A_TIME: Mutex<()> = Mutex::const_new(());

/// The counter example and its database, in a namespace of their own. The ring is named `counter`.
pub struct Counter {
    pub world: World,
    /// This folder is mounted at `/shared` in every pod.
    pub shared: TempDir,
    /// The lock is the last field, so that the next test starts only after the others are dropped.
    _lock: MutexGuard<'static, ()>,
}

/// A key, and the count that is stored for it.
pub struct StoredCount {
    pub key: String,
    pub count: u64,
}

impl Counter {
    /// Deploys the example with no replicas, and with no operator.
    ///
    /// The fields of `ring_spec` are added to the ring's spec, and the variables in `env` to the
    /// counter's environment.
    pub async fn deploy(mode: Mode, ring_spec: Value, env: Value) -> Self {
        let lock = ONE_TEST_AT_A_TIME.lock().await;
        // An earlier test may have failed while it had the API server stopped.
        sandbox(&["api", "start"], "").await;
        let counter = Self {
            world: World::new().await,
            shared: shared_folder(),
            _lock: lock,
        };

        let shared = counter.shared.path();
        counter.world.start_postgres("counter", shared).await;
        counter.world.apply(&manifest(mode, &ring_spec)).await;
        counter.use_this_builds_counter(env).await;
        counter.expose_service().await;
        counter
    }

    /// Returns the path of a Unix socket that leads to the counters' Service.
    pub fn socket(&self) -> PathBuf {
        self.shared.path().join("socket")
    }

    pub async fn scale(&self, replicas: usize) {
        self.world.scale("counter", replicas).await;
    }

    /// Waits for the ring to settle with this many members.
    pub async fn settled(&self, member_count: usize) -> Assignment {
        self.world
            .settled_when("counter", |assignment| {
                assignment.members.len() == member_count
            })
            .await
    }

    /// Waits until the assignment has no member with this member's pod and holding.
    pub async fn wait_for_end_of_holding(&self, member: &Member) {
        self.world.wait_for_end_of_holding("counter", member).await;
    }

    /// Sends a signal, such as `KILL`, to a member's counter process.
    pub async fn signal(&self, member: &Member, signal: &str) {
        let open_shell = format!("exec -i {} -- sh", member.name);
        let script = format!("kill -{signal} $(pidof counter)");
        // The result is ignored, because killing the counter ends its container, and that can end
        // the shell before it has answered.
        let _ = self.world.try_kubectl(&open_shell, &script).await;
    }

    /// Drops the packets between a member and the API server, in both directions. The member can
    /// still serve requests, pass its readiness probe, and reach the database.
    pub async fn cut_off(&self, member: &Member) {
        let pod_ip = &member.address;
        let to_api_server = format!("ip saddr {pod_ip} ip daddr {API_SERVER_IP}");
        let from_node = format!("ip daddr {pod_ip} tcp dport != {COUNTER_PORT}");
        let script = format!(
            "{RESET_FIREWALL}\
             add rule ip chaos prerouting {to_api_server} drop\n\
             add rule ip chaos output {from_node} drop\n"
        );
        run_nftables(&script).await;
    }

    /// Undoes [`Self::cut_off`].
    pub async fn reconnect(&self) {
        run_nftables(RESET_FIREWALL).await;
    }

    /// Creates the database's `counts` table with these counts. No counter may have started yet.
    pub async fn seed(&self, hash: Hash, counts: &[StoredCount]) {
        let mut csv = String::new();
        for StoredCount { key, count } in counts {
            let position = as_stored_position(hash.position(key.as_bytes()));
            csv.push_str(&format!("{key},{position},{count}\n"));
        }
        fs::write(self.shared.path().join("seed"), csv).unwrap();
        let create_and_fill = "\
            CREATE TABLE counts (key text PRIMARY KEY, pos bigint, value bigint); \
            COPY counts FROM '/shared/seed' CSV";
        self.world.sql(create_and_fill).await;
    }

    /// Makes the Deployment run the counter that was built with this test. Each pod's standard
    /// output, which is its audit log, goes to a file in the shared folder.
    async fn use_this_builds_counter(&self, env: Value) {
        let script = "exec /counter >>/shared/$POD_UID.audit";
        let mut spec = script_pod_spec("counter", script, self.shared.path());
        mount_from_host(&mut spec, built("counter"), "/counter");
        spec["containers"][0]["env"] = env;
        let patch = json!({"spec": {"template": {"spec": spec}}});
        let command = "patch deployment/counter --patch-file=/dev/stdin";
        self.world
            .try_kubectl(command, &patch.to_string())
            .await
            .ok();
    }

    /// Starts a pod that forwards [`Self::socket`] to the counters' Service. The test cannot call
    /// the Service itself, because it answers only inside the cluster's network.
    async fn expose_service(&self) {
        let service_ip = self
            .world
            .kubectl("get service/counter -o jsonpath={.spec.clusterIP}")
            .await;
        let script = format!(
            "exec /usr/bin/socat -t 10 \
             UNIX-LISTEN:/shared/socket,fork,mode=777,backlog=128 \
             TCP:{service_ip}:{COUNTER_PORT},connect-timeout=1"
        );
        let probe = json!({"exec": {"command": ["test", "-S", "/shared/socket"]}});
        self.world
            .start_script_pod("socat", &script, self.shared.path(), probe)
            .await;
    }
}

/// Returns the example's manifest with no replicas, a short Lease, this mode, and more fields in
/// the ring's spec.
fn manifest(mode: Mode, ring_spec: &Value) -> String {
    // `leaseSeconds` is the last line of the ring, so the new fields can follow it, indented as
    // fields of `spec`. Their values are JSON, which is also YAML.
    let mut end_of_ring = format!("leaseSeconds: {LEASE_SECONDS}");
    for (field, value) in ring_spec.as_object().unwrap() {
        end_of_ring.push_str(&format!("\n  {field}: {value}"));
    }
    World::example("counter/counter.yaml")
        .replace("replicas: 3", "replicas: 0")
        .replace("mode: Exclusive", &format!("mode: {mode:?}"))
        .replace("leaseSeconds: 15", &end_of_ring)
}

/// Converts a position as the counter does. PostgreSQL has no unsigned integers, and flipping the
/// top bit keeps positions in order.
fn as_stored_position(position: u64) -> i64 {
    (position ^ (1 << 63)) as i64
}

/// Runs an nftables script in the sandbox's network.
async fn run_nftables(script: &str) {
    sandbox(&["run", "nft", "-f", "-"], script).await;
}
