//! What a shard's process is given, and when it is started.

use std::{ffi::OsStr, fs, os::unix::ffi::OsStrExt};

use rustix::process::{Signal, getpgid, kill_process};
use serde_json::{Value, json};
use shardring_e2e::{Process, Relay, kubeconfig};

use crate::{
    proc::status_field,
    support::{LONG_LEASE, OBEDIENT, Scene, exclusive, immediate},
};

#[tokio::test]
async fn a_process_gets_its_values_in_its_arguments_and_its_environment() {
    let scene = Scene::with_ring(immediate(2)).await;
    let script = r#"
        values="$SHARDRING_SHARD $SHARDRING_SHARDS $SHARDRING_EPOCH $SHARDRING_PORT"
        printf '%s|' "$values" "$(readlink /proc/$$/fd/0)" "$@" > "given-$SHARDRING_SHARD"
        echo >> done; exec sleep 300"#;
    let mut command = scene.command(&[], "a").await;
    command
        .args(["--kubeconfig", &kubeconfig(), "--base-port=9000", "--"])
        .args(["sh", "-c", script, "sh"])
        .args(["{shard} {shards} {epoch} {port}", "", "--", "--help"])
        .arg(OsStr::from_bytes(b"{other} $HOME * \xff"));
    let _wrapper = Process::start("wrapper", &mut command);
    scene.wait_for_lines("done", 2).await;

    let assignment = scene.world.settled("r", &["a"]).await;
    let epoch = assignment.members[0].ranges.owns.values().next().unwrap();
    for shard in 0..2 {
        let values = format!("{shard} 2 {epoch} 900{shard}");
        let mut expected = format!("{values}|/dev/null|{values}||--|--help|").into_bytes();
        expected.extend(b"{other} $HOME * \xff|");
        let given = fs::read(scene.path(&format!("given-{shard}"))).unwrap();
        assert_eq!(given, expected, "{}", String::from_utf8_lossy(&given));
    }
}

#[tokio::test]
async fn a_process_leads_its_own_group_and_the_wrapper_leaves_no_trace_on_it() {
    let scene = Scene::with_ring(immediate(1)).await;
    let script = "echo {port} ${SHARDRING_PORT-unset} > port; record; exec sleep 300";
    let wrapper = scene.wrapper("a", &[], script).await;
    let leader = scene.running(&[("a", 1)]).await[0].leader;

    assert_eq!(getpgid(Some(leader)), Ok(leader));
    assert_eq!(scene.lines("port"), ["{port} unset"]);
    for field in ["SigIgn", "SigBlk"] {
        let mask = u64::from_str_radix(&status_field(leader, field).unwrap(), 16).unwrap();
        for signal in [Signal::PIPE, Signal::TERM, Signal::INT, Signal::CHILD] {
            assert_eq!(mask & (1 << (signal.as_raw() - 1)), 0, "{field} {signal:?}");
        }
    }
    assert!(!wrapper.log().iter().any(|line| line.contains("listening")));
}

/// Adds a pod and removes it again. The first pod ends up with every shard.
async fn scale_up_and_down(spec: Value) -> Scene {
    let scene = Scene::with_ring(spec).await;
    let _a = scene.wrapper("a", &["--max-processes=4"], OBEDIENT).await;
    let at_first = scene.running(&[("a", 4)]).await;

    let b = scene.wrapper("b", &[], OBEDIENT).await;
    let shared = scene.running(&[("a", 2), ("b", 2)]).await;
    b.stop().await;
    scene.world.force_delete("b").await;
    let at_last = scene.running(&[("a", 4)]).await;

    for stayed in &shared[..2] {
        assert!(at_first.contains(stayed) && at_last.contains(stayed));
    }
    for moved in &shared[2..] {
        let shard = moved.shard as usize;
        assert!(at_first[shard].epoch < moved.epoch && moved.epoch < at_last[shard].epoch);
    }
    assert_eq!(scene.starts().len(), 8);
    scene
}

#[tokio::test]
async fn under_exclusive_only_the_shards_that_move_are_restarted_and_none_overlaps() {
    let scene = scale_up_and_down(exclusive(4, LONG_LEASE)).await;
    scene.assert_no_overlap();
}

#[tokio::test]
async fn under_immediate_only_the_shards_that_move_are_restarted() {
    scale_up_and_down(immediate(4)).await;
}

#[tokio::test]
async fn a_process_that_keeps_failing_shows_in_the_log_the_metrics_and_the_status() {
    let scene = Scene::with_ring(exclusive(2, 15)).await;
    // Each failure leaves a grandchild behind, which must be gone before the next start.
    let script = "sleep 300 & record; if [ {shard} = 1 ]; then exit 3; fi; wait";
    let flags = ["--health-listen=127.0.0.1:0"];
    let wrapper = scene.wrapper("a", &flags, script).await;

    let line = wrapper.logged("exit status: 3").await;
    assert!(line.contains("shard=1"), "{line}");
    let message = scene
        .world
        .condition("r", "Degraded", "True", "WorkerFailing")
        .await;
    assert!(message.contains("shard 1") && message.contains("exit status: 3"));
    let metrics = wrapper
        .metrics_when(|text| text.contains(r#"shardring_process_failing{shard="1"} 1"#))
        .await;
    for series in [
        r#"shardring_process_running{shard="0"} 1"#,
        r#"shardring_process_failing{shard="0"} 0"#,
        r#"shardring_process_starts_total{shard="0"} 1"#,
        r#"shardring_process_failures_total{shard="0"} 0"#,
    ] {
        assert!(metrics.lines().any(|line| line == series), "{metrics}");
    }
    let failures = r#"shardring_process_failures_total{shard="1"} "#;
    let failures = metrics.lines().find_map(|line| line.strip_prefix(failures));
    assert!(failures.unwrap().parse::<u32>().unwrap() >= 5);
    scene.assert_no_overlap();

    scene.world.set_ready("a", false).await;
    wrapper.metrics_when(|text| !text.contains("shard=")).await;
    assert_eq!(wrapper.get("/readyz").await.0, 200);
}

/// Each run of this command takes as long as a healthy one, but only because its group is slow to go.
#[tokio::test]
async fn the_time_that_a_failed_group_takes_to_stop_does_not_count_as_running() {
    let scene = Scene::with_ring(immediate(1)).await;
    let script = "trap '' TERM; sleep 300 & exit 1";
    let wrapper = scene.wrapper("a", &["--stop-timeout=10.5"], script).await;

    wrapper.process.logged("starts again in 200ms").await;
}

#[tokio::test]
async fn sighup_is_passed_on_and_sigquit_stops_the_wrapper() {
    let scene = Scene::with_ring(immediate(2)).await;
    let script = "trap 'echo >> reloaded' HUP; sleep 300 & record; while :; do wait; done";
    let wrapper = scene.wrapper("a", &[], script).await;
    scene.running(&[("a", 2)]).await;

    kill_process(wrapper.process.pid(), Signal::HUP).unwrap();
    scene.wait_for_lines("reloaded", 2).await;
    kill_process(wrapper.process.pid(), Signal::QUIT).unwrap();

    assert!(wrapper.process.ended().await.success());
    assert_eq!(scene.starts().len(), 2);
}

#[tokio::test]
async fn shards_wait_for_their_turns_to_start_and_waiting_delays_no_release() {
    let scene = Scene::with_ring(exclusive(4, LONG_LEASE)).await;
    let flags = ["--start-interval=1000", "--health-listen=127.0.0.1:0"];
    let a = scene.wrapper("a", &flags, OBEDIENT).await;
    a.metrics_when(|text| text.matches("_running{").count() == 4)
        .await;
    scene.running(&[("a", 1)]).await;

    let _b = scene
        .wrapper("b", &["--start-interval=0.2"], OBEDIENT)
        .await;
    scene.world.settled("r", &["a", "b"]).await;
    a.stop().await;
    scene.running(&[("b", 4)]).await;
    assert_eq!(scene.starts().len(), 5);
}

#[tokio::test]
async fn processes_still_start_after_the_program_has_been_deleted() {
    let scene = Scene::with_ring(immediate(1)).await;
    let install_and_run = r#""$0" install . && exec ./shardring "$@""#;
    let launcher = ["sh", "-c", install_and_run];
    let script = "rm -f shardring; record";
    let _wrapper = scene.wrapper_under(&launcher, "a", &[], script).await;
    scene.wait_for_lines("starts", 2).await;
}

#[tokio::test]
async fn reaping_leaves_the_exit_status_of_a_credential_plugin_alone() {
    let scene = Scene::with_ring(exclusive(1, LONG_LEASE)).await;
    // The token has expired, so the plugin is run for every request. Its output stays open after it
    // has exited, which leaves time for its status to be stolen.
    let credential = json!({
        "apiVersion": "client.authentication.k8s.io/v1",
        "kind": "ExecCredential",
        "status": {"token": "made-up", "expirationTimestamp": "2020-01-01T00:00:00Z"},
    });
    let plugin = scene.path("plugin");
    let script = format!("echo >> logins; echo '{credential}'; sleep 0.1 &");
    fs::write(&plugin, script).unwrap();

    let relay = Relay::start(&scene.world, "worker").await;
    let mut config: Value = serde_json::from_slice(&fs::read(relay.kubeconfig()).unwrap()).unwrap();
    let exec = json!({
        "apiVersion": "client.authentication.k8s.io/v1",
        "command": "sh",
        "args": [plugin],
        "interactiveMode": "Never",
    });
    config["users"] = json!([{"name": "plugin", "user": {"exec": exec}}]);
    config["contexts"][0]["context"]["user"] = json!("plugin");
    fs::write(scene.path("kubeconfig"), config.to_string()).unwrap();

    let flags = ["--kubeconfig=kubeconfig"];
    let wrapper = scene.wrapper("a", &flags, OBEDIENT).await;
    scene.running(&[("a", 1)]).await;
    assert!(scene.lines("logins").len() > 2);
    assert!(!wrapper.log().iter().any(|line| line.contains("cannot")));
}
