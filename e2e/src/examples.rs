//! Deploying an example's manifest on a real kubelet, and following its ring.

use std::env;

use serde_json::{Deserializer, Value, json};
use shardring_core::{Assignment, Member};

use crate::world::World;

/// The name that the examples' manifests give to shardring's own image.
const IMAGE_IN_EXAMPLES: &str = "localhost/shardring:dev";

impl World {
    /// Applies an example's manifest with this many replicas, after changing the spec of its pods.
    /// shardring's own image becomes the one that `E2E_IMAGE` names.
    pub async fn apply_with_changed_pods(
        &self,
        manifest: &str,
        replicas: usize,
        change_pod_spec: impl Fn(&mut Value),
    ) {
        let image = env::var("E2E_IMAGE").expect("name shardring's image in E2E_IMAGE");
        let manifest = manifest.replace(IMAGE_IN_EXAMPLES, &image);
        let to_json = "create --dry-run=client -o json -f -";
        let printed = self.try_kubectl(to_json, &manifest).await.ok();

        let mut objects = Vec::new();
        for parsed in Deserializer::from_str(&printed).into_iter::<Value>() {
            let mut object = parsed.unwrap();
            if object["kind"] == "Deployment" {
                object["spec"]["replicas"] = replicas.into();
                change_pod_spec(&mut object["spec"]["template"]["spec"]);
            }
            objects.push(object);
        }
        let list = json!({"apiVersion": "v1", "kind": "List", "items": objects});
        self.apply(&list.to_string()).await;
    }

    /// Sets a Deployment's replicas, without waiting for its pods.
    pub async fn scale(&self, deployment: &str, replicas: usize) {
        let scale = format!("scale deployment/{deployment} --replicas={replicas}");
        self.kubectl(&scale).await;
    }

    /// Replaces all of a Deployment's pods, and waits until the new ones are ready.
    pub async fn roll_out(&self, deployment: &str) {
        let restart = format!("rollout restart deployment/{deployment}");
        self.kubectl(&restart).await;
        let wait = format!("rollout status deployment/{deployment} --timeout=90s");
        self.kubectl(&wait).await;
    }

    /// Waits until a ring's assignment has no member with this member's pod and holding.
    pub async fn wait_for_end_of_holding(&self, ring: &str, member: &Member) {
        self.table_when(ring, |assignment| !has_holding_of(assignment, member))
            .await;
    }
}

fn has_holding_of(assignment: &Assignment, member: &Member) -> bool {
    assignment
        .members
        .iter()
        .any(|other| other.uid == member.uid && other.holding == member.holding)
}
