//! The proxy example beside nginx's consistent hash, on the sandbox's real kubelet, with the real
//! clients and server in `e2e/traffic`.
//!
//! This test uses the `shardring_e2e` harness. It needs the sandbox, because it mounts this
//! machine's files into pods, and uses the sandbox's firewall and containerd. It also needs
//! shardring's image to be named in `E2E_IMAGE`. Run it with `--nocapture` to see its table.
//!
//! Each module uses only those above it:
//!
//! - `logs`: what the clients and the servers have recorded
//! - `site`: a namespace with the example's Deployment, and the clients that call it
//! - `entries`: which pod the Service chose for each connection
//! - `router`: what the steps need from either way of routing
//! - `agents`, `nginx`: the two ways
//! - `steps`: scaling, a rollout, a drain and a kill, under load
//! - `audit`: counts what went wrong
//! - `comparison`: the test

mod agents;
mod audit;
mod comparison;
mod entries;
mod logs;
mod nginx;
mod router;
mod site;
mod steps;
