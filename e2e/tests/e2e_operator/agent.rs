//! Tests of the agent, in which the test plays the application beside it.
//!
//! The agent keeps its pod's Lease only while the application asks for answers. So a call such as
//! `agent.shows("owns")` does more than wait: it also keeps the pod in an Exclusive ring.
//!
//! - `application`: asking the agent as an application does. The other parts use it.
//! - `by_number`: an application that goes by shard number, or reports a trouble
//! - `moves`: how a range moves, and when the move waits for the application
//! - `promises`: the next owner never starts while an earlier answer is still valid
//! - `requests`: bad requests, and the agent in an Immediate ring
//! - `sidecar`: the example's manifest on a real kubelet

mod application;
mod by_number;
mod moves;
mod promises;
mod requests;
mod sidecar;
