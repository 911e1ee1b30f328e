//! The outbox example, with its own relay and schema on this machine's Python and PostgreSQL.
//!
//! The manifest is kept, except that the relay's files are mounted and not built into an image.

use std::{fs, path::Path, slice};

use serde_json::json;
use shardring_core::{Assignment, Member, Shards};
use shardring_e2e::{World, mount_from_host, passing, project, run, until, use_host_programs};

use crate::example::{Example, SHARDS};

/// The start of the error with which the database refuses a delivery.
pub const REFUSAL: &str = "the fence refuses epoch";

#[tokio::test]
async fn each_keys_events_are_delivered_in_order_and_none_is_lost() {
    let mut outbox = Outbox::deploy().await;

    outbox.scale_and_roll_out().await;
    outbox.kill_pod().await;
    outbox.freeze_relay().await;
    outbox.raise_shards_while_a_relay_is_frozen().await;
}

/// Starts PostgreSQL with the example's schema, and creates the Secret that its manifest expects.
pub async fn start_database(world: &World, shared_folder: &Path) {
    world.start_postgres("outbox", shared_folder).await;
    let schema = fs::read_to_string(project("examples/outbox/schema.sql")).unwrap();
    world.sql(&schema).await;
}

/// The example and its database, with applications that keep adding events.
struct Outbox {
    example: Example,
    /// The ring's members after the previous step.
    members: Vec<Member>,
    /// The number of repeated deliveries up to the end of the previous step.
    repeat_count: usize,
}

impl Outbox {
    async fn deploy() -> Self {
        let example = Example::new("outbox").await;
        start_database(&example.world, example.shared.path()).await;
        example.world.sql(include_str!("outbox.sql")).await;
        deploy_relay(&example).await;
        let members = example.settled(2).await.members;
        start_producers(&example.world).await;
        Self {
            example,
            members,
            repeat_count: 0,
        }
    }

    /// In a planned move the relay finishes its batch, so nothing is repeated.
    async fn scale_and_roll_out(&mut self) {
        let assignment = self.example.scale(4).await;
        self.check("scaling up", assignment, 0).await;

        let assignment = self.example.scale(3).await;
        self.check("scaling down", assignment, 0).await;

        let assignment = self.example.roll_out(&self.members).await;
        self.check("a rollout", assignment, 0).await;
    }

    /// Each of the pod's shards delivers an event that it never deletes, so that event is repeated.
    async fn kill_pod(&mut self) {
        let victim = self.members[0].clone();
        self.stall_every_shard().await;
        self.example.kill_pod(&victim, &["agent", "relay"]).await;
        self.end_stall().await;

        let assignment = self.example.replaced(slice::from_ref(&victim), 3).await;
        self.check("killing a pod", assignment, shard_count_of(&victim))
            .await;
    }

    /// Freezes a relay until other pods have delivered the rest of its batches, and much more.
    async fn freeze_relay(&mut self) {
        let victim = self.members[0].clone();
        self.freeze_in_a_batch(&victim).await;
        let assignment = self.example.replaced(slice::from_ref(&victim), 2).await;
        self.check("freezing a relay", assignment, shard_count_of(&victim))
            .await;

        let assignment = self.continue_until_refused(&victim).await;
        self.check("continuing the relay", assignment, 0).await;
    }

    /// The frozen relay wakes up with the old count of shards, and so with keys that now belong to
    /// other numbers.
    async fn raise_shards_while_a_relay_is_frozen(&mut self) {
        let victim = self.members[1].clone();
        self.freeze_in_a_batch(&victim).await;
        self.example.raise_shards().await;
        let assignment = self.example.replaced(slice::from_ref(&victim), 2).await;
        self.check("raising shards", assignment, shard_count_of(&victim))
            .await;

        let assignment = self.continue_until_refused(&victim).await;
        self.check("continuing with the old count", assignment, 0)
            .await;
    }

    /// Freezes a relay while each of its shards has delivered an event but not yet deleted it, and
    /// has more events in its batch.
    async fn freeze_in_a_batch(&self, member: &Member) {
        self.stall_every_shard().await;
        self.example.signal(member, "relay", "SIGSTOP").await;
        self.end_stall().await;
    }

    /// Continues a frozen relay, and waits until the fence has refused each of its shards and the
    /// relay has joined the ring again.
    async fn continue_until_refused(&self, member: &Member) -> Assignment {
        let expected = self.refusal_count().await + shard_count_of(member);
        self.example.signal(member, "relay", "SIGCONT").await;
        until("the fence to refuse the late deliveries", async || {
            self.assert_order().await;
            passing(self.refusal_count().await, |&count| count >= expected)
        })
        .await;
        self.example.settled(3).await
    }

    /// Waits until every shard is in the middle of a delivery that lasts until [`Self::end_stall`].
    async fn stall_every_shard(&self) {
        // A shard's slow events commit together, so the rest of them are in the stalled batch.
        let stall = "BEGIN; INSERT INTO stall DEFAULT VALUES; \
            CALL produce_for_every_key('slow'); COMMIT";
        self.example.world.sql(stall).await;
        until("every shard to stall", async || {
            let stalled = self
                .count("pg_stat_activity WHERE wait_event = 'PgSleep'")
                .await;
            passing(stalled, |&count| count == SHARDS as usize)
        })
        .await;
    }

    async fn end_stall(&self) {
        self.example.world.sql("DELETE FROM stall").await;
    }

    /// Asserts that after a step every committed event is delivered in order, that no other is, and
    /// that the step has repeated exactly this many deliveries.
    async fn check(&mut self, step: &str, assignment: Assignment, expected_repeats: usize) {
        self.members = assignment.members;
        self.wait_for_deliveries().await;
        self.assert_order().await;
        assert_eq!(self.count("never_produced").await, 0);

        let repeats = self.count("steps WHERE step = 0").await - self.repeat_count;
        self.repeat_count += repeats;
        let total = self.count("deliveries").await;
        println!("outbox, {step}: {repeats} repeats, and {total} deliveries so far");
        assert_eq!(repeats, expected_repeats, "repeats after {step}");
    }

    /// Waits for the applications to commit more events, and then until every event that they have
    /// committed by that time has been delivered.
    async fn wait_for_deliveries(&self) {
        let previous_count = self.count("produced").await;
        until("more events", async || {
            passing(self.count("produced").await, |&count| {
                count > previous_count
            })
        })
        .await;

        let world = &self.example.world;
        world.sql("INSERT INTO awaited TABLE produced").await;
        until("every event to be delivered", async || {
            passing(world.sql("TABLE undelivered").await, Vec::is_empty)
        })
        .await;
    }

    /// Asserts that each delivery so far was either its key's next event, or a repeat of the latest.
    async fn assert_order(&self) {
        let query = "SELECT * FROM steps WHERE step NOT IN (0, 1)";
        let rows = self.example.world.sql(query).await;
        assert!(
            rows.is_empty(),
            "out of order, as key|number|step: {rows:?}"
        );
    }

    async fn count(&self, rows: &str) -> usize {
        let query = format!("SELECT count(*) FROM {rows}");
        self.example.world.sql(&query).await[0].parse().unwrap()
    }

    async fn refusal_count(&self) -> usize {
        let log = self.example.world.kubectl("logs postgres").await;
        log.matches(REFUSAL).count()
    }
}

/// Returns the number of shards that a member owned, before `shards` was raised.
fn shard_count_of(member: &Member) -> usize {
    let shards = Shards::try_from(SHARDS).unwrap();
    let ranges = member.ranges.owns.keys();
    ranges.map(|&range| shards.touched_by(range).count()).sum()
}

/// Deploys the manifest, with what the example's Dockerfile would put in the image.
async fn deploy_relay(example: &Example) {
    // `scripts/setup` installs psycopg and xxhash for the Python that is first on the PATH.
    let print_folder = "import sysconfig; print(sysconfig.get_path('platlib'))";
    let packages = run("python", &["-c", print_folder], "").await.ok();
    example
        .deploy(&[], |pod| {
            use_host_programs(pod);
            mount_from_host(pod, packages.trim(), "/packages");
            mount_from_host(pod, project("clients/python"), "/client");
            mount_from_host(pod, project("examples/outbox/relay.py"), "/relay.py");
            let relay = &mut pod["containers"][0];
            relay["env"] = json!([{"name": "PYTHONPATH", "value": "/client:/packages"}]);
            relay["command"] = json!(["/usr/bin/python3", "/relay.py"]);
        })
        .await;
}

/// Starts six applications that add events until the database's pod is deleted.
async fn start_producers(world: &World) {
    let producer = include_str!("producer.sql");
    world
        .run_postgres_client("cat >/data/producer.sql", producer)
        .await
        .ok();
    let pgbench = "pgbench --no-vacuum --client=6 --time=3600 --file=/data/producer.sql";
    let in_background = format!("sh -c '{pgbench} >/data/producer.log 2>&1 &'");
    world.run_postgres_client(&in_background, "").await.ok();
}
