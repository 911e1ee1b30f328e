//! A shard is released when its whole group has gone, and orphans are reaped.

use std::fs;

use rustix::process::{Pid, Signal, geteuid, kill_process};
use shardring_e2e::{passing, until};

use crate::{
    proc::{children, children_running, freeze, is_alive, parse_pid, status_field},
    support::{LONG_LEASE, NEVER_KILL, OBEDIENT, STUBBORN, Scene, exclusive, immediate},
};

#[tokio::test]
async fn a_group_that_ignores_sigterm_is_killed_before_the_next_owner_starts() {
    let scene = Scene::with_ring(exclusive(2, LONG_LEASE)).await;
    let a = scene.wrapper("a", &["--stop-timeout=1"], STUBBORN).await;
    scene.running(&[("a", 2)]).await;

    let _b = scene.wrapper("b", &[], OBEDIENT).await;
    scene.running(&[("a", 1), ("b", 1)]).await;
    a.logged("outlasted --stop-timeout").await;
    a.stop().await;
    scene.running(&[("b", 2)]).await;
    scene.assert_no_overlap();
}

#[tokio::test]
async fn a_release_waits_for_a_slow_grandchild_of_a_stopped_leader() {
    let scene = Scene::with_ring(exclusive(1, LONG_LEASE)).await;
    let script = "
        (trap 'sleep 1; echo >> finished; exit' TERM; sleep 300 & echo >> ready; wait) &
        trap exit TERM; record; wait";
    let a = scene.wrapper("a", &[NEVER_KILL], script).await;
    scene.wait_for_lines("ready", 1).await;
    freeze(scene.running(&[("a", 1)]).await[0].leader).await;

    let b = scene.wrapper("b", &[], OBEDIENT).await;
    b.logged("holding the Lease").await;
    a.stop().await;
    assert_eq!(scene.lines("finished").len(), 1);
    scene.running(&[("b", 1)]).await;
    scene.assert_no_overlap();
}

#[tokio::test]
async fn a_process_that_left_the_group_blocks_no_release_with_its_pipes_or_its_zombie() {
    let scene = Scene::with_ring(exclusive(1, LONG_LEASE)).await;
    // The subshell starts a process in the group, and then leaves the group and never reaps it.
    let script = "
        (sleep 300 & exec setsid sh -c 'echo $$ > escaped; exec sleep 100') &
        printf 'no newline' >&2; record; wait";
    let launcher = ["sh", "-c", r#"exec "$0" "$@" 2> stderr"#];
    let flags = ["--stop-timeout=0.1"];
    let wrapper = scene.wrapper_under(&launcher, "a", &flags, script).await;
    let escaped = parse_pid(&scene.wait_for_lines("escaped", 1).await[0]).unwrap();
    scene.running(&[("a", 1)]).await;

    wrapper.stop().await;
    assert!(is_alive(escaped));
    kill_process(escaped, Signal::KILL).unwrap();
    assert!(scene.lines("stderr").contains(&"no newline".to_owned()));
}

/// This leaves three orphans in sessions of their own. They end when the file `end` exists.
const MAKE_ORPHANS: &str = "
    for orphan in 1 2 3; do
        setsid -f timeout 100 sh -c 'until [ -e end ]; do sleep 0.1; done'
    done
    echo >> ready; exec sleep 300";

/// Checks that a wrapper adopts the orphans of [`MAKE_ORPHANS`], and leaves no zombie of them.
async fn assert_reaps_orphans(scene: &Scene, wrapper: Pid) {
    let orphans = until("the orphans to be adopted", async || {
        let orphans = children_running(wrapper, "timeout\x00100");
        passing(orphans, |orphans| orphans.len() == 3)
    })
    .await;
    fs::write(scene.path("end"), "").unwrap();
    until("the orphans to be reaped", async || {
        passing(children(wrapper), |children| {
            !children.iter().any(|child| orphans.contains(child))
        })
    })
    .await;
}

#[tokio::test]
async fn a_wrapper_that_is_not_pid_1_reaps_its_orphans() {
    let scene = Scene::with_ring(immediate(1)).await;
    let wrapper = scene.wrapper("a", &[], MAKE_ORPHANS).await;
    assert_reaps_orphans(&scene, wrapper.pid()).await;
}

#[tokio::test]
async fn as_pid_1_the_wrapper_reaps_orphans_and_leaves_the_ring_at_sigterm() {
    let scene = Scene::with_ring(exclusive(1, LONG_LEASE)).await;
    let mut launcher = vec!["unshare", "--pid", "--kill-child", "--mount-proc"];
    if !geteuid().is_root() {
        launcher.push("--map-root-user");
    }
    let unshare = scene.wrapper_under(&launcher, "a", &[], MAKE_ORPHANS).await;
    scene.wait_for_lines("ready", 1).await;
    let wrapper = children(unshare.pid())[0];
    assert!(status_field(wrapper, "NSpid").unwrap().ends_with("\t1"));
    assert_reaps_orphans(&scene, wrapper).await;

    kill_process(wrapper, Signal::TERM).unwrap();
    assert!(unshare.process.ended().await.success());
    let _b = scene.wrapper("b", &[], OBEDIENT).await;
    scene.running(&[("b", 1)]).await;
}
