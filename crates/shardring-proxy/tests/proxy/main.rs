//! Tests of the proxy, with real sockets and a ring in memory.
//!
//! Each pod has a loopback address of its own. Most tests begin with a gateway and an owner, and run
//! both directly and through the gateway, in both versions of HTTP.

mod handoff;
mod health;
mod keep_alive;
mod limits;
mod protocol;
mod resending;
mod routing;
mod stopping;
mod streams;
mod stress;
mod support;
