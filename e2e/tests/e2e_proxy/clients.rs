//! Applications that keep state with the Go and Python clients, behind `--wait-for-acquire`. They
//! fail any request that comes outside `acquire` and `release`.

use serde_json::json;
use shardring_e2e::Process;
use tempfile::TempDir;
use tokio::process::Command;

use crate::{
    go::build_go_program,
    requests::{Traffic, send},
    ring::{Pod, Ring, keys, keys_owned_by, python_application},
};

async fn start_following(ring: &Ring, pod: &Pod, mut command: Command) -> Process {
    command.env("SHARDRING_AGENT", &pod.agent.address);
    ring.application(pod, command).await
}

async fn assert_requests_come_only_while_acquired(new_command: impl Fn() -> Command) {
    let ring = Ring::exclusive(json!({})).await;
    let a = ring.pod("a", &["--wait-for-acquire"]).await;
    let b = ring.pod("b", &["--wait-for-acquire"]).await;

    let traffic = Traffic::start(&a.proxy, &keys());
    let a_application = start_following(&ring, &a, new_command()).await;
    ring.settled(&["a"]).await;
    let _b_application = start_following(&ring, &b, new_command()).await;
    let a_keys = keys_owned_by(&ring.settled(&["a", "b"]).await, "a");
    traffic.stop().await;

    // The next process has the same ranges, and must acquire them again.
    a_application.kill().await;
    let _a_application = start_following(&ring, &a, new_command()).await;
    let traffic = Traffic::start(&a.proxy, &keys());
    send(&a.proxy, &a_keys[0]).await;

    b.terminate().await;
    ring.settled(&["a"]).await;
    traffic.stop().await;
    assert!(b.agent.process.ended().await.success());
}

#[tokio::test]
async fn a_python_application_gets_requests_only_between_acquire_and_release() {
    assert_requests_come_only_while_acquired(python_application).await;
}

#[tokio::test]
async fn a_go_application_gets_requests_only_between_acquire_and_release() {
    let folder = TempDir::new().unwrap();
    let built = build_go_program("e2e/tests/e2e_proxy/application.go", &folder).await;
    assert_requests_come_only_while_acquired(|| Command::new(built.as_std().get_program())).await;
}
