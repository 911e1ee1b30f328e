//! The same steps and the same load, through the agents and through nginx.

use std::collections::BTreeSet;

use crate::{
    agents::Agents,
    audit::{Audit, TABLE_HEAD, find_unlogged},
    entries,
    logs::{Sent, Time},
    nginx::Nginx,
    site::{KEY_COUNT, build_programs},
    steps::{Kill, Record, run_steps},
};

/// A busy proxy can still write a request to a dead pod's connection, in the moment before it sees
/// that the connection has closed.
const MICROSECONDS_TO_SEE_A_CLOSE: Time = 250_000;

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_proxy_loses_no_request_and_keeps_each_key_on_one_pod_where_nginx_does_not() {
    let programs = build_programs().await;
    let (agents, nginx) = tokio::join!(
        async { run_steps(&Agents::deploy(&programs).await).await },
        async { run_steps(&Nginx::deploy(&programs).await).await },
    );
    println!("Each of {KEY_COUNT} keys had two clients.\n\n{TABLE_HEAD}");
    print_rows("shardring", &agents);
    print_rows("nginx", &nginx);
    println!();
    for request in Audit::of_planned_steps(&nginx).failures() {
        if let Some(error) = request.error() {
            println!("In nginx's planned steps, a request failed with {error}");
        }
    }

    // The audit would prove nothing if the servers' log had gaps, or if it could find no overlap.
    assert_none("no server logged", &find_unlogged(&agents));
    assert_none("no server logged", &find_unlogged(&nginx));
    assert!(!Audit::of_planned_steps(&nginx).overlaps.is_empty());

    assert_planned_steps_harmed_nothing(&agents);
    assert_kill_harmed_only_its_own_requests(&agents).await;
}

fn print_rows(router: &str, record: &Record) {
    let planned = Audit::of_planned_steps(record);
    println!("{}", planned.table_row(router, "scale, roll, drain"));
    println!("{}", Audit::of_kill(record).table_row(router, "kill -9"));
}

fn assert_planned_steps_harmed_nothing(record: &Record) {
    let audit = Audit::of_planned_steps(record);
    assert_none("failed in the planned steps", &audit.failures());
    assert_served_once_and_on_one_pod(&audit);

    let closed = audit.keys_of_closed_streams();
    for protocol in ["stream", "websocket"] {
        let was_moved = closed.iter().any(|key| key.starts_with(protocol));
        assert!(was_moved, "no {protocol} was open when its key moved");
    }
}

async fn assert_kill_harmed_only_its_own_requests(record: &Record) {
    let audit = Audit::of_kill(record);
    let kill = &record.kill;
    let ports = entries::ports_sent_to(&kill.pod_ip).await;
    let failures = audit.failures().into_iter();
    let (through_pod, others): (Vec<_>, Vec<_>) =
        failures.partition(|request| entered_at_killed_pod(request, &ports));
    let (for_pod, others): (Vec<_>, Vec<_>) = others
        .into_iter()
        .partition(|request| was_forwarded_to_killed_pod(request, kill));
    println!(
        "After shardring's kill, {} failed requests had entered at the killed pod, {} had been \
         forwarded to it, and {} were neither.",
        through_pod.len(),
        for_pod.len(),
        others.len()
    );
    assert!(
        through_pod.len() + for_pod.len() > 0,
        "the kill broke nothing"
    );
    assert_none(&format!("failed far from {kill:?}"), &others);
    assert_served_once_and_on_one_pod(&audit);
}

/// An error in a proxy's own words shows that the pod's agent was alive, as it is after its restart.
fn entered_at_killed_pod(request: &Sent, ports_sent_to_pod: &BTreeSet<u16>) -> bool {
    let is_from_proxy = request
        .error()
        .is_some_and(|error| error.contains("shardring:"));
    ports_sent_to_pod.contains(&request.port) && !is_from_proxy
}

/// A request that comes after the kill is not forwarded, and must wait for its key's next owner.
fn was_forwarded_to_killed_pod(request: &Sent, kill: &Kill) -> bool {
    kill.keys.contains(&request.key) && request.start < kill.end + MICROSECONDS_TO_SEE_A_CLOSE
}

fn assert_served_once_and_on_one_pod(audit: &Audit) {
    let Audit {
        repeats, overlaps, ..
    } = audit;
    assert!(repeats.is_empty(), "served twice: {repeats:#?}");
    assert!(overlaps.is_empty(), "on two pods at once: {overlaps:#?}");
}

#[track_caller]
fn assert_none(what: &str, requests: &[&Sent]) {
    assert!(requests.is_empty(), "requests that {what}: {requests:#?}");
}
