//! A complete worker, which runs one function for each shard that it owns.
//!
//! It joins the ShardRing named `workers` in its pod's namespace.

use shardring_worker::{BoxError, CancellationToken, Join, Shard};

async fn work(shard: Shard, stop: CancellationToken) -> Result<(), BoxError> {
    println!("started shard {} of {}", shard.number(), shard.count());
    stop.cancelled().await;
    println!("stopped shard {}", shard.number());
    Ok(())
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    Join::exclusive("workers").run_shards(work).await
}
