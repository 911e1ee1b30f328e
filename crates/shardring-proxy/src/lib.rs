//! The proxy in shardring's agent, which sends each request to the pod that owns its key.
//!
//! This crate is a part of the agent, and its interface is the agent's own. `docs/proxy.md`
//! describes the proxy for users. It keeps three rules:
//!
//! 1. A request reaches the application only through the [`Gate`], which checks that the pod owns
//!    the key, and keeps the key from moving until the request has ended.
//! 2. A request is sent again only if it is certain that no application has seen it.
//! 3. A request that another proxy has forwarded is never forwarded again.
//!
//! The *application* is the server beside this proxy, and a *peer* is the proxy of another pod. An
//! *upstream* is either. Each module uses only those above it:
//!
//! | Module | What it does |
//! |---|---|
//! | `limits` | States the fixed limits, and counts what is in use against a limit |
//! | `pattern` | Matches paths |
//! | `key` | Finds a request's key |
//! | `config` | Holds the settings |
//! | `headers` | Changes headers as a proxy must |
//! | `response` | The body that a client is sent |
//! | `problem` | The answers that the proxy gives itself |
//! | `metrics` | Counts requests |
//! | `request` | A request that can be sent more than once |
//! | `socket` | Opens, sets up and closes TCP connections |
//! | `upstream` | Keeps connections to one upstream, and sends requests on them |
//! | `application` | The application, and whether it answers |
//! | `peers` | The other pods' proxies |
//! | `gate` | Tracks the requests that the application is working on |
//! | `context` | What all the tasks of a proxy share |
//! | `relay` | Passes a response back, and closes streams when their keys move |
//! | `deliver` | One attempt to have the application serve a request |
//! | `forward` | One attempt to have a peer serve a request |
//! | `route` | One request, from its arrival through every attempt |
//! | `server` | Accepts connections |
//! | `proxy` | What the agent calls |

mod application;
mod config;
mod context;
mod deliver;
mod forward;
mod gate;
mod headers;
mod key;
mod limits;
mod metrics;
mod pattern;
mod peers;
mod problem;
mod proxy;
mod relay;
mod request;
mod response;
mod route;
mod server;
mod socket;
mod upstream;

pub use self::{
    application::Health,
    config::{Config, Protocol},
    gate::Gate,
    key::KeySource,
    pattern::PathPattern,
    proxy::Proxy,
};
