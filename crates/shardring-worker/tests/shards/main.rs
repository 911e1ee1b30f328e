//! Tests one function for each shard, on a ring in memory. `calls` has the function that they run.

mod calls;
#[path = "../support/mod.rs"]
mod support;

use std::{thread, time::Duration};

use shardring_worker::{
    Error, Mode, NoWholeShards, now,
    testing::{Handoff, Load, Ring, Settings, Strategy},
};
use tokio::sync::mpsc;

use self::{
    calls::{Calls, Failure},
    support::{LONGER_THAN_ANY_TEST_SECONDS, wait_until, with_timeout},
};

/// The settings of a ring with six shards, in which no timer fires during a test.
fn settings(mode: Mode) -> Settings {
    let handoff = Handoff {
        mode,
        lease_seconds: LONGER_THAN_ANY_TEST_SECONDS,
        release_timeout_seconds: LONGER_THAN_ANY_TEST_SECONDS,
        ..Handoff::default()
    };
    Settings {
        handoff,
        shards: 6.try_into().unwrap(),
        ..Settings::default()
    }
}

fn double_shards(ring: &Ring) {
    ring.edit(|settings| settings.shards = 12.try_into().unwrap());
}

#[tokio::test]
async fn a_new_pod_takes_some_shards_and_the_others_are_not_interrupted() {
    for mode in [Mode::Exclusive, Mode::Immediate] {
        let ring = Ring::new(settings(mode));
        let calls = Calls::default();
        calls.start_pod(&ring, "a");
        wait_until(|| calls.cover(6)).await;
        let first_epoch = calls.all()[0].shard.epoch();

        calls.start_pod(&ring, "b");
        wait_until(|| calls.running_on("b").len() == 3 && calls.cover(6)).await;

        let all = calls.all();
        assert_eq!(all.len(), 9, "{all:?}");
        assert!(all[6..].iter().all(|call| call.shard.epoch() > first_epoch));
    }
}

#[tokio::test]
async fn a_shard_moves_only_when_its_call_has_returned_and_delays_no_other() {
    let ring = Ring::new(settings(Mode::Exclusive));
    let calls = Calls::default();
    calls.start_pod(&ring, "a");
    wait_until(|| calls.cover(6)).await;
    calls.set_stuck(&[2]);

    calls.start_pod(&ring, "b");
    ring.set_ready("a", false);
    wait_until(|| calls.running_on("b").len() >= 5).await;
    assert_eq!(calls.running_on("a"), [2]);
    assert_eq!(calls.running_on("b"), [0, 1, 3, 4, 5]);

    calls.set_stuck(&[]);
    wait_until(|| calls.running_on("b").len() == 6).await;
    calls.assert_exclusive();
}

#[tokio::test]
async fn leaving_waits_for_every_call() {
    let ring = Ring::new(settings(Mode::Exclusive));
    let calls = Calls::default();
    let a = calls.start_pod(&ring, "a");
    wait_until(|| calls.cover(6)).await;
    calls.set_stuck(&[4]);

    a.pause();
    calls.start_pod(&ring, "b");
    wait_until(|| calls.running_on("b").len() >= 5).await;
    assert!(!a.view().has_left());

    calls.set_stuck(&[]);
    with_timeout(a.leave()).await;
    assert!(calls.running_on("a").is_empty());
    calls.assert_exclusive();
}

#[tokio::test]
async fn a_pod_that_is_cut_off_cancels_its_calls_without_hearing_anything() {
    let mut settings = settings(Mode::Exclusive);
    settings.handoff.lease_seconds = 2;
    let ring = Ring::new(settings);
    let calls = Calls::default();
    calls.start_pod(&ring, "a");
    wait_until(|| calls.cover(6)).await;

    ring.set_cut_off("a", true);
    calls.start_pod(&ring, "b");
    wait_until(|| calls.running_on("b").len() == 6).await;

    calls.assert_exclusive();
}

/// The test's runtime has one thread, so nothing else runs while the function blocks it.
#[tokio::test]
async fn a_call_that_blocks_the_runtime_is_cancelled_all_the_same() {
    let mut settings = settings(Mode::Exclusive);
    settings.handoff.lease_seconds = 2;
    settings.shards = 1.try_into().unwrap();
    let ring = Ring::new(settings);
    let (sender, mut outcomes) = mpsc::unbounded_channel();

    ring.start_shards("a", move |_, stop| {
        let give_up_at = now() + Duration::from_secs(30);
        while !stop.is_cancelled() && now() < give_up_at {
            thread::sleep(Duration::from_millis(10));
        }
        sender.send(stop.is_cancelled()).unwrap();
        async { Ok(()) }
    });

    assert_eq!(outcomes.recv().await, Some(true));
}

#[tokio::test]
async fn a_shard_that_comes_back_waits_for_its_own_slow_call() {
    let ring = Ring::new(settings(Mode::Immediate));
    let calls = Calls::default();
    let a = calls.start_pod(&ring, "a");
    wait_until(|| calls.cover(6)).await;
    calls.set_stuck(&[1]);

    // It comes back twice, so that a call which never started lies between the two that run.
    for _ in 0..2 {
        a.pause();
        wait_until(|| calls.running_on("a") == [1]).await;
        a.resume();
        wait_until(|| calls.running().len() >= 6).await;
    }
    assert_eq!(calls.all().len(), 6 + 5 + 5);

    calls.set_stuck(&[]);
    wait_until(|| calls.all().len() == 17 && calls.cover(6)).await;
    calls.assert_exclusive();
}

#[tokio::test]
async fn a_shard_that_keeps_failing_is_reported_and_the_others_go_on() {
    let ring = Ring::new(settings(Mode::Exclusive));
    let calls = Calls::default();
    calls.set_failures(&[
        (1, Failure::Error),
        (2, Failure::Panic),
        (3, Failure::EarlyReturn),
    ]);
    let a = calls.start_pod(&ring, "a");

    let view = with_timeout(a.view_when(|view| view.failing_shards().len() == 3)).await;
    let causes: Vec<&str> = view.failing_shards().values().map(String::as_str).collect();
    assert_eq!(
        causes,
        [
            "the database is down",
            "it panicked",
            "it returned before it was cancelled"
        ]
    );
    assert_eq!(
        view.trouble().unwrap().to_string(),
        "shard 1 keeps failing: the database is down"
    );
    assert!(calls.all().iter().all(|call| call.cancelled_at.is_none()));

    // The report ends when the calls have run for a while.
    calls.set_failures(&[]);
    with_timeout(a.view_when(|view| view.trouble().is_none())).await;
    assert!(calls.cover(6));
}

#[tokio::test]
async fn a_failing_shard_moves_and_is_then_no_longer_reported() {
    let ring = Ring::new(settings(Mode::Exclusive));
    let calls = Calls::default();
    calls.set_failures(&[(1, Failure::Error)]);
    let a = calls.start_pod(&ring, "a");
    with_timeout(a.view_when(|view| view.trouble().is_some())).await;

    ring.set_ready("a", false);
    calls.start_pod(&ring, "b");

    with_timeout(a.view_when(|view| view.trouble().is_none())).await;
    let has_moved = |call: &calls::Call| call.pod == "b" && call.shard.number() == 1;
    wait_until(|| calls.all().iter().any(has_moved)).await;
}

#[tokio::test]
async fn under_exclusive_all_old_numbers_stop_before_any_new_one_starts() {
    let ring = Ring::new(settings(Mode::Exclusive));
    let calls = Calls::default();
    calls.start_pod(&ring, "a");
    calls.start_pod(&ring, "b");
    wait_until(|| calls.running_on("b").len() == 3 && calls.cover(6)).await;
    let generation = ring.table().generation;
    calls.set_stuck(&[0]);

    double_shards(&ring);
    // Once the operator has heard that all the other shards have stopped, they are only reserved.
    wait_until(|| {
        let members = ring.table().members;
        let granted = members
            .iter()
            .filter(|member| !member.ranges.releasing.is_empty());
        granted.count() == 1 && calls.running().len() == 1
    })
    .await;
    calls.set_stuck(&[]);
    wait_until(|| calls.cover(12)).await;

    calls.assert_exclusive();
    assert!(
        calls
            .running()
            .iter()
            .all(|call| call.shard.epoch() > generation)
    );
}

#[tokio::test]
async fn under_immediate_a_pod_restarts_its_shards_after_its_own_old_calls() {
    let ring = Ring::new(settings(Mode::Immediate));
    let calls = Calls::default();
    calls.start_pod(&ring, "a");
    wait_until(|| calls.cover(6)).await;
    calls.set_stuck(&[5]);

    double_shards(&ring);
    wait_until(|| calls.all().iter().all(|call| call.cancelled_at.is_some())).await;
    calls.set_stuck(&[]);
    wait_until(|| calls.cover(12)).await;

    calls.assert_exclusive();
}

#[tokio::test]
async fn a_ring_with_the_ring_strategy_is_refused_by_name() {
    let ring = Ring::new(Settings {
        strategy: Strategy::Ring,
        ..settings(Mode::Exclusive)
    });
    let a = Calls::default().start_pod(&ring, "a");

    let error = with_timeout(a.joined()).await.unwrap_err();

    assert!(
        error
            .to_string()
            .contains(r#"ring "test" has strategy: Ring"#)
    );
    assert!(a.view().has_left());
}

#[tokio::test]
async fn turning_on_split_stops_every_shard_until_it_is_turned_off() {
    for mode in [Mode::Exclusive, Mode::Immediate] {
        let ring = Ring::new(settings(mode));
        let calls = Calls::default();
        let a = calls.start_pod(&ring, "a");
        wait_until(|| calls.cover(6)).await;

        let splitting = Load {
            split: true,
            ..Load::default()
        };
        ring.edit(|settings| settings.load = Some(splitting));
        let error = with_timeout(a.refused()).await;
        assert_eq!(
            error,
            Error::NoWholeShards(NoWholeShards::Split("test".into()))
        );
        wait_until(|| calls.running().is_empty()).await;

        ring.edit(|settings| settings.load = None);
        wait_until(|| calls.cover(6)).await;
    }
}
