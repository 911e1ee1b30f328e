//! Pods that run this machine's programs, so that the tests need no image but busybox. They work
//! only on the sandbox, whose node is this machine.

use std::{fs, os::unix::fs::PermissionsExt, path::Path};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::world::World;

/// The parts of this machine that its programs need. Not every machine has all of them.
const SYSTEM_PATHS: [&str; 4] = ["/usr", "/lib", "/lib64", "/etc/passwd"];

const NOBODY_UID: u32 = 65534;

/// Returns a new folder that pods can write to, although they run as another user than the test.
pub fn shared_folder() -> TempDir {
    let folder = TempDir::new().unwrap();
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o777)).unwrap();
    folder
}

/// Changes a pod's spec so that its first container has busybox and this machine's programs in
/// place of its own image, and does not run as root.
pub fn use_host_programs(pod: &mut Value) {
    pod["containers"][0]["image"] = "busybox:1.37".into();
    pod["containers"][0]["securityContext"]["runAsUser"] = NOBODY_UID.into();
    for path in SYSTEM_PATHS {
        if fs::exists(path).unwrap() {
            mount_from_host(pod, path, path);
        }
    }
}

/// Changes a pod's spec so that its first container can read one of this machine's files or folders.
pub fn mount_from_host(pod: &mut Value, host_path: impl AsRef<Path>, mount_path: &str) {
    // Kubernetes refuses a path that has `..` in it.
    let host_path = fs::canonicalize(host_path).unwrap();
    let volume = json!({"hostPath": {"path": host_path}});
    let mount = json!({"mountPath": mount_path, "readOnly": true});
    add_volume(pod, volume, mount);
}

/// Changes a pod's spec so that its first container can write to a folder, at `/shared`.
pub fn mount_shared_folder(pod: &mut Value, shared_folder: &Path) {
    let volume = json!({"hostPath": {"path": shared_folder}});
    add_volume(pod, volume, json!({"mountPath": "/shared"}));
}

/// Returns the spec of a pod whose one container runs a shell script.
///
/// The script can use this machine's programs, an empty folder at `/data`, and `shared_folder` at
/// `/shared`. Only those two folders are writable.
pub fn script_pod_spec(container_name: &str, script: &str, shared_folder: &Path) -> Value {
    let mut pod = json!({
        // Otherwise the script would be process 1 of its namespace, and the kernel would ignore the
        // SIGKILL and SIGSTOP that the tests send to it from inside the pod.
        "shareProcessNamespace": true,
        "containers": [{"name": container_name, "command": ["sh", "-c", script]}],
    });
    use_host_programs(&mut pod);
    let data = json!({"emptyDir": {}});
    add_volume(&mut pod, data, json!({"mountPath": "/data"}));
    mount_shared_folder(&mut pod, shared_folder);
    pod
}

impl World {
    /// Starts a pod with the spec of [`script_pod_spec`], waits until its startup probe passes, and
    /// returns its IP address.
    pub async fn start_script_pod(
        &self,
        name: &str,
        script: &str,
        shared_folder: &Path,
        mut probe: Value,
    ) -> String {
        probe["periodSeconds"] = 1.into();
        probe["failureThreshold"] = 90.into();
        let mut spec = script_pod_spec(name, script, shared_folder);
        spec["containers"][0]["startupProbe"] = probe;
        spec["terminationGracePeriodSeconds"] = 1.into();
        let pod = json!({
            "apiVersion": "v1",
            "kind": "Pod",
            "metadata": {"name": name},
            "spec": spec,
        });
        self.apply(&pod.to_string()).await;

        let wait = format!("wait pod/{name} --for=condition=Ready --timeout=90s");
        self.kubectl(&wait).await;
        let get_address = format!("get pod/{name} -o jsonpath={{.status.podIP}}");
        self.kubectl(&get_address).await
    }
}

/// Gives a volume and its mount a new name, and adds them to a pod and its first container.
fn add_volume(pod: &mut Value, mut volume: Value, mut mount: Value) {
    let volume_count = pod["volumes"].as_array().map_or(0, Vec::len);
    let name = json!(format!("volume-{volume_count}"));
    volume["name"] = name.clone();
    mount["name"] = name;
    push(&mut pod["volumes"], volume);
    push(&mut pod["containers"][0]["volumeMounts"], mount);
}

/// Appends to a list that may not exist yet.
fn push(list: &mut Value, item: Value) {
    match list.as_array_mut() {
        Some(items) => items.push(item),
        None => *list = json!([item]),
    }
}
