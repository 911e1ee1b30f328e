//! Faults in the pods, the network, the operator and the API server, while clients keep counting.

use std::collections::BTreeMap;

use serde_json::json;
use shardring_core::{Assignment, Member, Mode};
use shardring_e2e::{Call, Fault, Operator, passing, sandbox, until};

use crate::{
    audit::{Audit, evenly_spread_keys},
    deployment::Counter,
    traffic::{Tally, Traffic},
};

/// The number of keys whose ownership the workers log.
const AUDITED_KEYS: u64 = 64;

/// The number of keys that clients increment.
const COUNTED_KEYS: u64 = 12;

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn no_fault_gives_two_owners_or_a_wrong_count() {
    let chaos = Chaos::start(Mode::Exclusive).await;
    let mut operator = chaos.counter.world.operator().await;

    // Each fault ends with a check, which returns the members that the ring has settled on.
    chaos.scale_up_and_down().await;
    let members = chaos.roll_out().await;
    let members = chaos.kill_worker(&members[0]).await;
    let members = chaos.pause_and_resume_worker(&members[1]).await;
    let members = chaos.force_delete_pod(&members[2]).await;
    chaos.cut_off_and_reconnect_worker(&members[0]).await;

    chaos.kill_operator_as_a_move_begins(operator).await;
    operator = chaos.counter.world.operator().await;
    let members = chaos.assert_recovers("killing the operator", 5).await;

    chaos.restart_api_server(&members).await;

    assert_counts_are_right(&chaos.counter, chaos.traffic).await;
    drop(operator);
}

/// Immediate handoff does not promise a single owner, so this shows that the audit can find two.
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn under_immediate_the_audit_finds_two_owners_and_fencing_keeps_the_counts_right() {
    let chaos = Chaos::start(Mode::Immediate).await;
    let counter = &chaos.counter;
    let _operator = counter.world.operator().await;
    counter.scale(1).await;
    let assignment = counter.settled(1).await;
    chaos.traffic.flows().await;

    // The first worker never hears that half of its keys have gone to the second.
    counter.cut_off(&assignment.members[0]).await;
    counter.scale(2).await;
    counter.settled(2).await;
    until("two owners", async || {
        passing(chaos.audit(), |audit| audit.overlap.as_secs() > 0)
    })
    .await;
    chaos.traffic.flows().await;
    counter.reconnect().await;

    assert_counts_are_right(counter, chaos.traffic).await;
    // The database refuses a write under epoch 1, which is lower than any owner's.
    let accepted = counter
        .world
        .sql("SELECT put_count('stale', 0, 1, 1)")
        .await;
    assert_eq!(accepted, ["f"]);
}

/// The counter example, with audit logs and with clients that keep incrementing counts.
struct Chaos {
    /// The clients come first, so that they are dropped before what they call.
    traffic: Traffic,
    counter: Counter,
}

impl Chaos {
    async fn start(mode: Mode) -> Self {
        let env = json!([
            {"name": "AUDIT_KEYS", "value": evenly_spread_keys(AUDITED_KEYS).join(",")},
            {"name": "ALLOW_IMMEDIATE", "value": "1"},
        ]);
        let counter = Counter::deploy(mode, json!({}), env).await;
        let traffic = Traffic::start(counter.socket(), &evenly_spread_keys(COUNTED_KEYS));
        Self { traffic, counter }
    }

    fn audit(&self) -> Audit {
        Audit::read(self.counter.shared.path())
    }

    /// Waits for the ring to settle with this many members and for every key to be served. Asserts
    /// that no key has had two owners so far, and returns the members.
    async fn assert_recovers(&self, fault: &str, member_count: usize) -> Vec<Member> {
        let assignment = self.counter.settled(member_count).await;
        self.traffic.flows().await;
        let audit = self.audit();
        println!(
            "after {fault}: {} periods of ownership, and {:?} with two owners",
            audit.period_count, audit.overlap
        );
        assert!(audit.period_count > 0, "the audit logs are empty");
        assert!(audit.overlap.is_zero(), "a key had two owners");
        assignment.members
    }

    async fn scale_up_and_down(&self) {
        for replicas in [3, 5, 3] {
            self.counter.scale(replicas).await;
            self.assert_recovers("scaling", replicas).await;
        }
    }

    async fn roll_out(&self) -> Vec<Member> {
        self.counter.world.roll_out("counter").await;
        self.assert_recovers("a rollout", 3).await
    }

    /// Kills a worker. The kubelet restarts it in the same pod, so the ring keeps its size.
    async fn kill_worker(&self, member: &Member) -> Vec<Member> {
        self.counter.signal(member, "KILL").await;
        self.counter.wait_for_end_of_holding(member).await;
        self.assert_recovers("kill -9", 3).await
    }

    /// Pauses a worker until the others have its ranges. It must not use them when it wakes up.
    async fn pause_and_resume_worker(&self, member: &Member) -> Vec<Member> {
        self.counter.signal(member, "STOP").await;
        self.counter.wait_for_end_of_holding(member).await;
        self.assert_recovers("SIGSTOP", 2).await;

        self.counter.signal(member, "CONT").await;
        self.assert_recovers("SIGCONT", 3).await
    }

    /// Deletes a pod without waiting for its worker to stop.
    async fn force_delete_pod(&self, member: &Member) -> Vec<Member> {
        self.counter.world.force_delete(&member.name).await;
        self.counter.wait_for_end_of_holding(member).await;
        self.assert_recovers("a forced delete", 3).await
    }

    /// Cuts a worker off from the API server, and adds a fourth pod so that ranges have to move
    /// while that worker cannot hear of it.
    async fn cut_off_and_reconnect_worker(&self, member: &Member) {
        self.counter.cut_off(member).await;
        self.counter.scale(4).await;
        self.counter.wait_for_end_of_holding(member).await;
        self.assert_recovers("cutting a worker off", 3).await;

        self.counter.reconnect().await;
        self.assert_recovers("reconnecting the worker", 4).await;
    }

    /// Adds a fifth pod. The operator is killed when the assignment that starts the move has been
    /// stored, but before it gets the reply.
    async fn kill_operator_as_a_move_begins(&self, operator: Operator) {
        operator.relay.spoil(block_replies_to_config_map_writes);
        self.counter.scale(5).await;
        operator.relay.struck().await;
        operator.kill().await;
        let world = &self.counter.world;
        world.table_when("counter", has_ranges_to_release).await;
    }

    /// Stops the API server until the workers' Leases have run out, which makes them refuse every
    /// key.
    async fn restart_api_server(&self, members: &[Member]) {
        let previous_refusals = self.refusals_of_each_key();
        sandbox(&["api", "stop"], "").await;
        until("every worker to stop", async || {
            passing(self.refusals_of_each_key(), |refusals| {
                let mut pairs = refusals.iter().zip(&previous_refusals);
                pairs.all(|(current, previous)| current > previous)
            })
        })
        .await;

        sandbox(&["api", "start"], "").await;
        for member in members {
            self.counter.wait_for_end_of_holding(member).await;
        }
        self.assert_recovers("stopping the API server", 5).await;
    }

    fn refusals_of_each_key(&self) -> Vec<u64> {
        let tallies = self.traffic.tallies();
        tallies.values().map(|tally| tally.refused).collect()
    }
}

fn block_replies_to_config_map_writes(call: &Call) -> Option<Fault> {
    if call.is_write() && call.uri.contains("/configmaps") {
        Some(Fault::HoldReply)
    } else {
        None
    }
}

fn has_ranges_to_release(assignment: &Assignment) -> bool {
    assignment
        .members
        .iter()
        .any(|member| !member.ranges.releasing.is_empty())
}

/// Stops the clients, and asserts that the database has each acknowledged increment exactly once.
/// An increment whose outcome the client never learned may be there or not.
async fn assert_counts_are_right(counter: &Counter, traffic: Traffic) {
    let tallies = traffic.stop().await;
    let stored_counts = read_stored_counts(counter).await;
    for (key, tally) in &tallies {
        let stored = stored_counts[key];
        let acknowledged = &tally.acknowledged;
        assert!(
            acknowledged.is_sorted_by(|earlier, later| earlier < later),
            "{key} lost an increment, because its count did not always rise: {tally:?}"
        );
        assert!(
            stored >= *acknowledged.last().unwrap(),
            "{key} lost an increment: {stored}, {tally:?}"
        );
        assert!(
            stored <= acknowledged.len() as u64 + tally.unknown,
            "{key} counted an increment twice: {stored}, {tally:?}"
        );
    }
    print_totals(&tallies);
}

async fn read_stored_counts(counter: &Counter) -> BTreeMap<String, u64> {
    let mut counts = BTreeMap::new();
    for row in counter.world.sql("SELECT key, value FROM counts").await {
        let (key, count) = row.split_once('|').unwrap();
        counts.insert(key.to_owned(), count.parse().unwrap());
    }
    counts
}

fn print_totals(tallies: &BTreeMap<String, Tally>) {
    let acknowledged: usize = tallies.values().map(|tally| tally.acknowledged.len()).sum();
    let refused: u64 = tallies.values().map(|tally| tally.refused).sum();
    let unknown: u64 = tallies.values().map(|tally| tally.unknown).sum();
    println!("{acknowledged} acknowledged, {refused} refused, {unknown} unknown");
}
