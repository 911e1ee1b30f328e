//! The library for writing a shardring worker in Rust.
//!
//! Suppose that your service runs as several pods, and that each key (a customer, a device, a
//! queue) should be handled by one of them. The shardring operator divides all keys into *ranges*,
//! gives each range to one ready pod, and moves ranges as pods come and go. It publishes who owns
//! what in a document called the *assignment*. This library runs in each of your pods. It follows
//! the assignment, calls your code when a range arrives or leaves, and tells you whether a key is
//! yours.
//!
//! # One function for each shard
//!
//! If your work comes in numbered partitions, give the ring as many `shards`, and write one
//! function. [`Join::run_shards`] runs it for each shard that the pod owns.
//!
//! ```no_run
//! use shardring_worker::{BoxError, CancellationToken, Join, Shard};
//!
//! async fn work(shard: Shard, stop: CancellationToken) -> Result<(), BoxError> {
//!     println!("working on shard {} of {}", shard.number(), shard.count());
//!     stop.cancelled().await;
//!     Ok(())
//! }
//!
//! #[tokio::main]
//! async fn main() -> Result<(), BoxError> {
//!     Join::exclusive("orders").run_shards(work).await
//! }
//! ```
//!
//! # A worker that follows ranges of keys
//!
//! 1. Implement [`Handler`], to load a range's state when the range arrives and to flush it when
//!    the range leaves. A worker that keeps no state can pass `()` instead.
//! 2. Join your ShardRing by name with [`Join`], which gives you a [`Worker`].
//! 3. Call [`Worker::claim`] before each piece of work on a key. You get a [`Claim`] if the key is
//!    yours, and otherwise an [`Elsewhere`] that names its owner.
//! 4. Leave the ring before the process exits, so that other pods can take over at once.
//!
//! ```no_run
//! use shardring_worker::{BoxError, Grant, Handler, Join, Release};
//!
//! struct Orders;
//!
//! impl Handler for Orders {
//!     async fn acquire(&self, grant: &Grant) -> Result<(), BoxError> {
//!         // Tell your storage to refuse writes to grant.range() that have an epoch below
//!         // grant.epoch(). Then load the range's state.
//!         Ok(())
//!     }
//!
//!     async fn release(&self, release: &Release) {
//!         // Flush and drop the state of release.range(). The next owner waits for this.
//!     }
//! }
//!
//! # async fn run() -> Result<(), BoxError> {
//! let worker = Join::exclusive("orders").join(Orders).await?;
//!
//! // In each request:
//! match worker.claim("customer-17") {
//!     Ok(claim) => println!("handle it here, and write with epoch {}", claim.epoch()),
//!     Err(elsewhere) => match elsewhere.owner() {
//!         Some(owner) => println!("forward it to {}", owner.address),
//!         None => println!("the key is between owners, so try again shortly"),
//!     },
//! }
//!
//! worker.leave_on_sigterm().await?;
//! # Ok(()) }
//! ```
//!
//! The library needs a Tokio runtime. The pod needs `POD_NAME`, `POD_NAMESPACE` and `POD_UID` from
//! the downward API, and a RoleBinding to the chart's `shardring-worker` role.
//!
//! # What you can rely on
//!
//! A key cannot be claimed until [`Handler::acquire`] has succeeded for its range. When the range
//! leaves, new claims fail at once, and [`Handler::release`] is called after the last [`Claim`] has
//! been dropped. The rest depends on the ring's `handoff.mode`:
//!
//! - Under **Exclusive** handoff, no two pods can claim a key at the same moment. In a planned
//!   move, the next owner waits until your `release` has returned or has called
//!   [`Release::stopped`], for up to `releaseTimeoutSeconds`. Each worker also keeps renewing a
//!   Kubernetes Lease. If it cannot, its claims start to fail before the operator gives its ranges
//!   to other pods. One unbroken tenure of that Lease is called a *holding*.
//! - Under **Immediate** handoff, there is no Lease, and the next owner does not wait. Two pods can
//!   both claim a key until both have seen the new assignment.
//!
//! No library can stop work that is already past its check, as when a process stalls for longer
//! than its Lease and then wakes. So each claim carries an *epoch*, a number that rises whenever
//! the key changes owner. Pass it to your storage, and have the storage refuse a write whose epoch
//! is lower than the highest that it has seen. This is known as a fencing token.
//!
//! # Other things that you can do
//!
//! - Test your handler without a cluster, with [`testing::Ring`].
//! - Find the owners of keys without owning any, as a router does, with [`Join::route_only`].
//! - Fill a cache before a range arrives, with [`Handler::warm`].
//! - Have the ring balance real load, with [`Join::counting_load`] or [`Worker::report_load`].

// This crate may use `shardring-core`, which has the rules of the handoff, and `shardring-kube`.
// Each group of modules below imports only from itself and from the groups above it.

// Basic types: the clock, errors, the pod's identity, and waiting for work to end.
mod clock;
mod completion;
mod error;
mod identity;

// What an application implements.
mod handler;
mod span;

// The connection to the ring, and its implementation for a real cluster.
mod backend;
mod cluster;

// What the background task shares with the application's threads.
mod claim;
mod load;
mod ownership;
mod view;

// The background task.
mod driver;

// What an application calls.
mod worker;

// One function for each shard.
mod shards;

// How an application starts a worker, in a cluster or in a test.
mod join;
pub mod testing;

pub use claim::{Claim, Elsewhere};
pub use clock::now;
pub use error::Error;
pub use handler::{BoxError, Grant, Handler, Release};
pub use identity::Identity;
pub use join::Join;
pub use shardring_core::{
    Assignment, Lookup, Member, Mode, NoWholeShards, Range, Ranges, Route, load::LoadError,
};
pub use shards::{HealthTimer, Shard};
pub use span::Span;
pub use tokio_util::sync::CancellationToken;
pub use view::View;
pub use worker::Worker;
