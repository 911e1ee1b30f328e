//! Signals to the sandbox's containers. They have to come from outside, because the kernel ignores
//! a SIGKILL or SIGSTOP that a container sends to its own process 1.

use std::path::Path;

use k8s_openapi::api::core::v1::Pod;

use crate::{
    command::{kubeconfig, sandbox},
    wait::{passing, until},
    world::World,
};

/// One run of a container. If the kubelet restarts the container, that is another.
pub struct Container {
    id: String,
}

impl World {
    /// Finds the present run of a pod's container, which may be a sidecar.
    pub async fn container(&self, pod: &str, name: &str) -> Container {
        let status = self.api::<Pod>().get(pod).await.unwrap().status.unwrap();
        let mut statuses = status.container_statuses.unwrap();
        statuses.extend(status.init_container_statuses.unwrap_or_default());
        let found = statuses.into_iter().find(|status| status.name == name);
        let url = found.unwrap().container_id.unwrap();
        let id = url.trim_start_matches("containerd://").to_owned();
        Container { id }
    }
}

impl Container {
    /// Sends a signal, such as `SIGKILL`, to all of the container's processes.
    pub async fn signal(&self, signal: &str) {
        ctr(&["tasks", "kill", "--all", "--signal", signal, &self.id]).await;
    }

    /// Sends SIGKILL, and waits until the processes have ended.
    pub async fn kill(&self) {
        self.signal("SIGKILL").await;
        until("the container to end", async || {
            passing(ctr(&["tasks", "list"]).await, |tasks| {
                !tasks
                    .lines()
                    .any(|task| task.contains(&self.id) && task.contains("RUNNING"))
            })
        })
        .await;
    }
}

/// Runs containerd's own command line, and returns what it printed.
async fn ctr(args: &[&str]) -> String {
    // The sandbox keeps its node's `/run` in the folder that has its kubeconfig.
    let socket = Path::new(&kubeconfig()).with_file_name("root/run/containerd/containerd.sock");
    let address = format!("--address={}", socket.display());
    let mut all_args = vec!["run", "ctr", &address, "--namespace=k8s.io"];
    all_args.extend(args);
    sandbox(&all_args, "").await
}
