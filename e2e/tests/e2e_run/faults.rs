//! No process group outlives the Lease, whatever happens to the wrapper or to its watchdog.
//!
//! In each test, the processes of pod `a` ignore SIGTERM and `--stop-timeout` never comes.

use std::{fs::OpenOptions, io::Write};

use rustix::{
    io::ioctl_fionbio,
    process::{Signal, kill_process},
};
use serde_json::Value;
use shardring_e2e::Fault;

use crate::{
    proc::freeze,
    support::{NEVER_KILL, OBEDIENT, SHORT_LEASE, STUBBORN, Scene, Wrapper, exclusive, immediate},
};

/// Makes a ring of two shards, and returns once pod `a` runs both.
async fn stubborn_pod(spec: Value) -> (Scene, Wrapper) {
    let scene = Scene::with_ring(spec).await;
    let a = scene.wrapper("a", &[NEVER_KILL], STUBBORN).await;
    scene.running(&[("a", 2)]).await;
    (scene, a)
}

/// Adds pod `b`, and checks that it takes over and that the groups of `a` had gone by then.
async fn assert_safe_takeover(scene: &Scene) -> Wrapper {
    let b = scene.wrapper("b", &[], OBEDIENT).await;
    scene.running(&[("b", 2)]).await;
    scene.assert_no_overlap();
    b
}

#[tokio::test]
async fn the_wrapper_kills_in_time_when_it_is_cut_off_and_its_watchdog_is_stopped() {
    let (scene, a) = stubborn_pod(exclusive(2, SHORT_LEASE)).await;
    let watchdog = a.watchdog().await;
    freeze(watchdog).await;
    a.relay.spoil(|_| Some(Fault::Hold));
    let _b = assert_safe_takeover(&scene).await;

    kill_process(watchdog, Signal::CONT).unwrap();
    a.relay.heal();
    scene.running(&[("a", 1), ("b", 1)]).await;
    scene.assert_no_overlap();
}

#[tokio::test]
async fn the_watchdog_kills_in_time_when_the_wrapper_is_stopped() {
    let (scene, a) = stubborn_pod(exclusive(2, SHORT_LEASE)).await;
    a.set_paused(true);
    let _b = assert_safe_takeover(&scene).await;

    a.set_paused(false);
    scene.running(&[("a", 1), ("b", 1)]).await;
    scene.assert_no_overlap();
}

#[tokio::test]
async fn the_watchdog_kills_when_the_wrapper_is_killed() {
    let (scene, a) = stubborn_pod(exclusive(2, SHORT_LEASE)).await;
    a.process.kill().await;
    assert_safe_takeover(&scene).await;
}

#[tokio::test]
async fn under_immediate_the_groups_also_die_with_the_wrapper() {
    let (scene, a) = stubborn_pod(immediate(2)).await;
    a.process.kill().await;
    scene.running(&[]).await;
}

#[tokio::test]
async fn a_watchdog_that_is_killed_is_replaced_by_one_that_knows_every_group() {
    let (scene, a) = stubborn_pod(exclusive(2, SHORT_LEASE)).await;
    kill_process(a.watchdog().await, Signal::KILL).unwrap();
    a.logged("replaced the watchdog").await;

    a.set_paused(true);
    assert_safe_takeover(&scene).await;
}

#[tokio::test]
async fn a_stopped_watchdog_whose_pipe_is_full_is_replaced_and_no_process_is_restarted() {
    let (scene, a) = stubborn_pod(exclusive(2, 15)).await;
    let groups = scene.starts();
    let watchdog = a.watchdog().await;
    freeze(watchdog).await;

    // The wrapper's own messages would take hours to fill the pipe.
    let path = format!("/proc/{watchdog}/fd/0");
    let mut pipe = OpenOptions::new().write(true).open(path).unwrap();
    ioctl_fionbio(&pipe, true).unwrap();
    while pipe.write(b"\n").is_ok() {}

    a.logged("replaced the watchdog").await;
    assert_ne!(a.watchdog().await, watchdog);
    assert!(groups.iter().all(|group| group.is_alive()));
    a.process.kill().await;
    scene.running(&[]).await;
}
