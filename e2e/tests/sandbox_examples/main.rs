//! The examples that go by shard number, with their real programs on the sandbox's real kubelet.
//!
//! These tests use the `shardring_e2e` harness. They need the sandbox, because they mount this
//! machine's files into pods and send signals through its containerd. They also need shardring's
//! image to be named in `E2E_IMAGE`. Run them with `--nocapture` to see what they measure.
//!
//! The tests are in three modules:
//!
//! - `vmagent`: no target has two scrapers, while pods come and go
//! - `outbox`: each key's events are delivered in order and none is lost, while pods come and go
//! - `fence`: which deliveries the outbox's database refuses
//!
//! The other modules support them:
//!
//! - `example`: an example's ring and Deployment, and the steps that both examples go through
//! - `scrapes`: what vmagent's targets have recorded

mod example;
mod fence;
mod outbox;
mod scrapes;
mod vmagent;
