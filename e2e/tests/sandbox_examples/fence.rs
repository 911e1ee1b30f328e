//! Which deliveries the outbox's database refuses. These are the orders of events that are too
//! brief to catch with real pods, so the test plays the relays itself.

use shardring_e2e::{World, shared_folder};

use crate::outbox::{REFUSAL, start_database};

/// The test's key is in this shard of 12, and so in shard 1 of 6 and shard 3 of 4.
const SHARD_OF_12: u32 = 7;

#[tokio::test]
async fn the_fence_refuses_earlier_owners_whatever_their_count_of_shards() {
    let world = World::new().await;
    let shared = shared_folder();
    start_database(&world, shared.path()).await;

    let first = Sender::start(&world, 1, 6, 100).await;
    let _owner_of_other_keys = Sender::start(&world, 2, 6, 150).await;
    assert!(first.may_deliver().await);

    // The same owner starts again, after it has lost its connection.
    let restarted = Sender::start(&world, 1, 6, 100).await;
    assert!(!first.may_deliver().await);
    assert!(restarted.may_deliver().await);

    // The shard moves, and then a previous owner wakes up and tries to raise the fence.
    let moved = Sender::start(&world, 1, 6, 200).await;
    let late = Sender::start(&world, 1, 6, 100).await;
    assert!(!restarted.may_deliver().await);
    assert!(!late.may_deliver().await);
    assert!(moved.may_deliver().await);

    // `shards` is raised. The key's new owner starts before the new owner of number 1 does.
    let raised = Sender::start(&world, SHARD_OF_12, 12, 300).await;
    assert!(!moved.may_deliver().await);
    assert!(raised.may_deliver().await);

    // The ring is made again with fewer shards.
    let remade = Sender::start(&world, 3, 4, 400).await;
    assert!(!raised.may_deliver().await);
    assert!(remade.may_deliver().await);
}

/// A relay that has raised its fence.
struct Sender<'a> {
    world: &'a World,
    epoch: u64,
    attempt: String,
}

impl<'a> Sender<'a> {
    async fn start(world: &'a World, shard: u32, shard_count: u32, epoch: u64) -> Self {
        let raise = format!("SELECT raise_fence({shard}, {shard_count}, {epoch})");
        let attempt = world.sql(&raise).await.remove(0);
        Self {
            world,
            epoch,
            attempt,
        }
    }

    /// Tries to deliver an event of the test's key.
    async fn may_deliver(&self) -> bool {
        let Self { epoch, attempt, .. } = self;
        let deliver = format!(
            "SELECT deliver(min(number::text), 1, '', {epoch}, {attempt}) \
             FROM generate_series(1, 1000) number WHERE shard_of(number::text, 12) = {SHARD_OF_12}"
        );
        let output = self.world.try_sql(&deliver).await;
        if !output.failed() {
            return true;
        }
        let error = output.err();
        assert!(error.contains(REFUSAL), "{error}");
        false
    }
}
