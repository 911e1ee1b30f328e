//! The vmagent example, with Debian's vmagent under `shardring run`.
//!
//! The manifest's containers, commands and probes are kept. Its targets and storage become a pod of
//! the test's, and vmagent comes from this machine, because the sandbox cannot pull its image.

use std::{collections::BTreeMap, fs, os::unix::fs::PermissionsExt, path::Path, slice};

use serde_json::json;
use shardring_core::{Assignment, Lookup, Member};
use shardring_e2e::{mount_from_host, passing, run, until, use_host_programs};

use crate::{
    example::{Example, LEASE_SECONDS},
    scrapes::{Scraper, Scrapes},
};

const TARGET_COUNT: usize = 48;

/// vmagent spreads its targets over this interval, so two scrapers of a shard show much sooner.
const SCRAPE_INTERVAL: &str = "500ms";

/// This script takes vmagent's place in the container, and then becomes vmagent. All it adds is a
/// variable that names the process, which the scrape config puts in a header.
const LAUNCHER: &str = r#"#!/bin/sh
export SCRAPER="$POD_NAME $SHARDRING_SHARD $SHARDRING_SHARDS $SHARDRING_EPOCH $$"
exec /vmagent "$@"
"#;

#[tokio::test]
async fn no_target_has_two_scrapers_and_shards_that_stay_keep_their_process() {
    let example = Example::new("vmagent").await;
    deploy(&example).await;
    let mut audit = Audit::start(&example).await;
    assert_wrapper_is_process_one(&example, &audit.members[0]).await;
    println!("vmagent scrapes every {SCRAPE_INTERVAL}, and the Lease is {LEASE_SECONDS} s");

    let assignment = example.scale(4).await;
    audit
        .check_with_staying_shards("scaling up", assignment)
        .await;

    let assignment = example.scale(3).await;
    audit
        .check_with_staying_shards("scaling down", assignment)
        .await;

    let assignment = example.roll_out(&audit.members).await;
    audit.check("a rollout", assignment).await;

    let victim = &audit.members[0];
    example.kill_pod(victim, &["vmagent"]).await;
    let assignment = example.replaced(slice::from_ref(victim), 3).await;
    audit
        .check_with_staying_shards("killing a pod", assignment)
        .await;

    example.raise_shards().await;
    audit
        .check("raising shards", example.settled(3).await)
        .await;

    // A vmagent that shardring knows nothing of shows that the audit can find two scrapers.
    start_stray_vmagent(&example, &audit.members[0]).await;
    until("two scrapers", async || {
        read_scrapes(&example).find_two_scrapers().ok_or(())
    })
    .await;
}

/// What was true after the previous step, to compare the next step with.
struct Audit<'a> {
    example: &'a Example,
    members: Vec<Member>,
    /// The scraper of each target.
    scrapers: BTreeMap<String, Scraper>,
    /// The time of the latest scrape that has been checked.
    checked_until: f64,
}

impl<'a> Audit<'a> {
    async fn start(example: &'a Example) -> Self {
        let assignment = example.settled(2).await;
        Self {
            example,
            scrapers: wait_for_owners_to_scrape(example, &assignment).await,
            members: assignment.members,
            checked_until: read_scrapes(example).end(),
        }
    }

    /// Waits until every target is scraped under the assignment that a step has led to. Asserts
    /// that so far no target has had two scrapers, and no process has been restarted.
    async fn check(&mut self, step: &str, assignment: Assignment) {
        self.scrapers = wait_for_owners_to_scrape(self.example, &assignment).await;
        self.members = assignment.members;

        let scrapes = read_scrapes(self.example);
        let gap = scrapes.longest_gap(self.checked_until);
        println!("vmagent, {step}: the longest gap between two scrapes was {gap:.1} s");
        self.checked_until = scrapes.end();
        assert_eq!(scrapes.find_two_scrapers(), None, "after {step}");
        assert_eq!(scrapes.find_restart(), None, "after {step}");
    }

    /// Does the same as [`Self::check`]. Also asserts that the step moved only some of the targets,
    /// and that the others still have the very same process.
    async fn check_with_staying_shards(&mut self, step: &str, assignment: Assignment) {
        let previous_scrapers = self.scrapers.clone();
        self.check(step, assignment).await;

        let mut staying_count = 0;
        for (target, scraper) in &self.scrapers {
            let previous = &previous_scrapers[target];
            if scraper.pod == previous.pod {
                assert_eq!(scraper, previous, "{step} restarted a shard that stayed");
                staying_count += 1;
            }
        }
        assert!(staying_count > 0, "{step} moved every target");
        assert!(staying_count < TARGET_COUNT, "{step} moved no target");
    }
}

/// Waits until every target has been scraped again, by a process whose pod, count of shards and
/// epoch are those in the assignment. Returns the scraper of each target.
async fn wait_for_owners_to_scrape(
    example: &Example,
    assignment: &Assignment,
) -> BTreeMap<String, Scraper> {
    let lookup = Lookup::new(assignment.clone());
    let start = read_scrapes(example).end();
    until("every target to be scraped by its owner", async || {
        passing(read_scrapes(example).latest_scrapers(start), |scrapers| {
            scrapers.len() == TARGET_COUNT
                && scrapers.values().all(|scraper| is_owner(scraper, &lookup))
        })
    })
    .await
}

fn is_owner(scraper: &Scraper, lookup: &Lookup) -> bool {
    let shards = lookup.table().shards.unwrap();
    if scraper.shard_count != shards.count() {
        return false;
    }
    let route = lookup.route_at(shards.range(scraper.shard).first());
    route.owner().unwrap().name == scraper.pod && route.epoch() == Some(scraper.epoch)
}

fn read_scrapes(example: &Example) -> Scrapes {
    Scrapes::read(&example.shared.path().join("scrapes"))
}

async fn deploy(example: &Example) {
    let address = start_targets(example).await;
    let targets: Vec<_> = (0..TARGET_COUNT)
        .map(|number| json!({"targets": [address], "labels": {"__metrics_path__": format!("/{number}")}}))
        .collect();
    // A bearer token is a header that every version of vmagent can be told to send.
    let job_with_header = "job_name: nodes\n        bearer_token: '%{SCRAPER}'";
    let changes = [
        (
            r#"- targets: ["node-1:9100", "node-2:9100"]"#,
            json!(targets).to_string(),
        ),
        ("victoria-metrics:8428", address),
        ("30s", SCRAPE_INTERVAL.to_owned()),
        ("job_name: nodes", job_with_header.to_owned()),
    ];

    let vmagent = run("sh", &["-c", "command -v vmagent"], "").await.ok();
    let launcher = example.shared.path().join("launcher");
    write_for_pods(&launcher, LAUNCHER);
    example
        .deploy(&changes, |pod| {
            use_host_programs(pod);
            mount_from_host(pod, vmagent.trim(), "/vmagent");
            mount_from_host(pod, &launcher, "/vmagent-prod");
        })
        .await;
}

/// Starts the pod that serves all the targets, and returns its address and port.
async fn start_targets(example: &Example) -> String {
    let shared = example.shared.path();
    write_for_pods(&shared.join("targets.py"), include_str!("targets.py"));
    let script = "exec /usr/bin/python3 /shared/targets.py >/shared/scrapes";
    let probe = json!({"tcpSocket": {"port": 9100}});
    let world = &example.world;
    let ip = world
        .start_script_pod("targets", script, shared, probe)
        .await;
    format!("{ip}:9100")
}

/// Writes a file that any user may read and run.
fn write_for_pods(path: &Path, text: &str) {
    fs::write(path, text).unwrap();
    fs::set_permissions(path, fs::Permissions::from_mode(0o755)).unwrap();
}

/// Asserts that the container's process 1 is the copy of shardring that the init container made.
async fn assert_wrapper_is_process_one(example: &Example, member: &Member) {
    let read_link = format!("exec {} -c vmagent -- readlink /proc/1/exe", member.name);
    let program = example.world.kubectl(&read_link).await;
    assert_eq!(program.trim(), "/tools/shardring");
}

/// Starts a vmagent that scrapes every target, in a member's pod but not under the wrapper.
async fn start_stray_vmagent(example: &Example, member: &Member) {
    let script = "SCRAPER='stray 0 1 0 0' /vmagent -promscrape.config=/config/scrape.yaml \
        -httpListenAddr= -remoteWrite.url=http://127.0.0.1:8429/api/v1/write \
        -remoteWrite.tmpDataPath=/data/stray >/dev/null 2>&1 &";
    let open_shell = format!("exec -i {} -c vmagent -- sh", member.name);
    example.world.try_kubectl(&open_shell, script).await.ok();
}
