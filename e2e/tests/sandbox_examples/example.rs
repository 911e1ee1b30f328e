//! An example's ring and Deployment, and the steps that both examples go through.

use serde_json::{Value, json};
use shardring_core::{Assignment, Member};
use shardring_e2e::{Operator, World, shared_folder};
use tempfile::TempDir;

/// This is shorter than the examples' Lease to save time, but long enough that no worker misses a
/// renewal on a busy machine.
pub const LEASE_SECONDS: u32 = 10;

/// The count of shards in the examples' manifests.
pub const SHARDS: u32 = 6;

pub const RAISED_SHARDS: u32 = 2 * SHARDS;

/// One example, in a namespace of its own with an operator.
pub struct Example {
    /// The name of the example's folder, manifest, ring and Deployment.
    name: &'static str,
    _operator: Operator,
    pub world: World,
    /// A folder to mount into pods.
    pub shared: TempDir,
}

impl Example {
    pub async fn new(name: &'static str) -> Self {
        let world = World::new().await;
        Self {
            name,
            _operator: world.operator().await,
            world,
            shared: shared_folder(),
        }
    }

    /// Deploys the example with two replicas. Each pair in `changes` is a text in the manifest, and
    /// its replacement.
    pub async fn deploy(&self, changes: &[(&str, String)], change_pod_spec: impl Fn(&mut Value)) {
        let name = self.name;
        let mut manifest = World::example(&format!("{name}/{name}.yaml")).replace(
            "leaseSeconds: 15",
            &format!("leaseSeconds: {LEASE_SECONDS}"),
        );
        for (text, replacement) in changes {
            assert!(manifest.contains(text), "the manifest has no {text}");
            manifest = manifest.replace(text, replacement);
        }
        self.world
            .apply_with_changed_pods(&manifest, 2, change_pod_spec)
            .await;
    }

    /// Waits for the ring to settle with this many members, and with an owner for every shard.
    pub async fn settled(&self, member_count: usize) -> Assignment {
        self.world
            .settled_when(self.name, |assignment| {
                assignment.members.len() == member_count && assignment.unowned() == 0
            })
            .await
    }

    pub async fn scale(&self, replicas: usize) -> Assignment {
        self.world.scale(self.name, replicas).await;
        self.settled(replicas).await
    }

    /// Replaces every member's pod.
    pub async fn roll_out(&self, members: &[Member]) -> Assignment {
        self.world.roll_out(self.name).await;
        self.replaced(members, members.len()).await
    }

    /// Waits until these members have gone, and the ring has settled with this many.
    pub async fn replaced(&self, gone: &[Member], member_count: usize) -> Assignment {
        for member in gone {
            self.world.wait_for_end_of_holding(self.name, member).await;
        }
        self.settled(member_count).await
    }

    /// Raises `shards`, and waits until the assignment has the new count.
    pub async fn raise_shards(&self) {
        let spec = json!({"shards": RAISED_SHARDS});
        self.world.amend(self.name, spec).await;
        self.world
            .table_when(self.name, |assignment| {
                assignment.shards.unwrap().count() == RAISED_SHARDS
            })
            .await;
    }

    /// Sends SIGKILL to all the processes of a member's pod, and deletes the pod with no grace
    /// period. Deleting it would not be enough, because the kubelet still sends SIGTERM first.
    pub async fn kill_pod(&self, member: &Member, containers: &[&str]) {
        for container in containers {
            self.signal(member, container, "SIGKILL").await;
        }
        self.world.force_delete(&member.name).await;
    }

    /// Sends a signal to all the processes of one of a member's containers.
    pub async fn signal(&self, member: &Member, container: &str, signal: &str) {
        let container = self.world.container(&member.name, container).await;
        container.signal(signal).await;
    }
}
