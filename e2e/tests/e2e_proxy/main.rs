//! Tests of the agent's proxy, with real agents, applications and operator.
//!
//! Each test has a ring in a namespace of its own. Its pods run nothing, and have loopback addresses
//! at which the test starts their agents and applications. The waits, such as `settled` and
//! `logged`, are assertions too: they fail the test when their time runs out.
//!
//! - `clients`: the Go and Python clients, with `--wait-for-acquire`
//! - `following`: what an application that asks the agent is shown, and when
//! - `lease`: the Lease that the proxy holds for an application that never asks
//! - `stopping`: SIGTERM
//! - `traffic`: moves under traffic, a gateway, load feedback and metrics
//!
//! Those use the other parts:
//!
//! - `application.py`, `application.go`: the servers behind the proxies
//! - `go`, `python`, `renewals`: helpers that are shared with the tests of the clients
//! - `requests`: requests to a proxy, and to an agent
//! - `ring`: a ring, and its pods

mod clients;
mod following;
#[path = "../e2e_tools/clients/go.rs"]
mod go;
mod lease;
#[path = "../e2e_tools/clients/python.rs"]
mod python;
#[path = "../e2e_tools/clients/renewals.rs"]
mod renewals;
mod requests;
mod ring;
mod stopping;
mod traffic;
