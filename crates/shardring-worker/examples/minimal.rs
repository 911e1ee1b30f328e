//! A whole worker, which prints the ranges that it gets and loses. Its ring is named `workers`.

use shardring_worker::{BoxError, Grant, Handler, Join, Release};

struct Printer;

impl Handler for Printer {
    async fn acquire(&self, grant: &Grant) -> Result<(), BoxError> {
        println!("acquired {} {}", grant.range(), grant.epoch());
        Ok(())
    }

    async fn release(&self, release: &Release) {
        println!("released {}", release.range());
    }
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    // While it runs, a request handler asks `worker.claim(key)`.
    let worker = Join::exclusive("workers").join(Printer).await?;
    Ok(worker.leave_on_sigterm().await?)
}
