//! The flags of the agent's proxy.

use std::{net::SocketAddr, time::Duration};

use anyhow::{bail, ensure};
use clap::value_parser;
use shardring_proxy::{Config, KeySource, PathPattern, Protocol};

use crate::process::parse_seconds;

const MIB: usize = 1 << 20;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Proxy")]
#[group(id = "proxy", multiple = true, requires = "proxy_listen")]
pub struct ProxyArgs {
    /// Where to take requests, and send each to its key's owner; ":PORT" is every address
    #[arg(long, value_name = "ADDR", requires = "keys")]
    pub proxy_listen: Option<String>,
    /// The application's address, as HOST:PORT
    #[arg(long, value_name = "ADDR", value_parser = parse_address, conflicts_with = "route_only")]
    proxy_to: Option<String>,
    /// Where a request has its key: header:NAME, query:NAME, cookie:NAME or path:/rooms/{key}.
    /// If this is repeated, the first that is found counts
    #[arg(long = "key", value_name = "WHERE")]
    keys: Vec<KeySource>,
    /// The port of the other pods' proxies [default: that of --proxy-listen]
    #[arg(long, value_name = "PORT", value_parser = value_parser!(u16).range(1..))]
    peer_port: Option<u16>,
    /// A path that this pod's application serves with no key, such as /healthz or /static/*
    #[arg(
        long = "local-path",
        value_name = "PATTERN",
        conflicts_with = "route_only"
    )]
    local_paths: Vec<PathPattern>,
    /// A path whose requests may stay open with no response, as in a long poll. They are closed
    /// like streams when their keys move
    #[arg(long = "stream-path", value_name = "PATTERN")]
    stream_paths: Vec<PathPattern>,
    /// The version of HTTP to speak to the application [default: the client's]
    #[arg(
        long,
        value_enum,
        value_name = "VERSION",
        conflicts_with = "route_only"
    )]
    proxy_protocol: Option<ProtocolArg>,
    /// Own nothing until the application asks the agent, and make requests wait until it has
    /// acquired their ranges
    #[arg(long, conflicts_with = "route_only")]
    pub wait_for_acquire: bool,
    /// How long a request waits for its key to have an owner
    #[arg(long, default_value = "30", value_name = "SECONDS", value_parser = parse_seconds)]
    wait_timeout: Duration,
    /// How long a stream goes on once its key is moving
    #[arg(long, default_value = "2", value_name = "SECONDS", value_parser = parse_seconds)]
    stream_grace: Duration,
    /// How long a key stays after a stream or a request was broken off, for its handler to notice
    #[arg(long, default_value = "1", value_name = "SECONDS", value_parser = parse_seconds)]
    cancel_grace: Duration,
    /// After SIGTERM, exit once no request has come for this long
    #[arg(long, default_value = "2", value_name = "SECONDS", value_parser = parse_seconds)]
    quiet_time: Duration,
    /// The most connections from clients and other pods
    #[arg(long, default_value_t = 10_000, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    max_connections: u32,
    /// The most requests and streams at one time
    #[arg(long, default_value_t = 10_000, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    max_requests: u32,
    /// The most requests that wait for an owner
    #[arg(long, default_value_t = 4096, value_name = "N")]
    max_waiting: u32,
    /// The most memory for the bodies of requests that may have to be sent again
    #[arg(long, default_value_t = 32, value_name = "N", value_parser = value_parser!(u16).range(1..))]
    max_buffered_mib: u16,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum ProtocolArg {
    Http1,
    Http2,
}

impl ProxyArgs {
    /// Checks the flags that clap cannot, before anything is started.
    pub fn check(&self, route_only: bool) -> anyhow::Result<()> {
        if self.proxy_listen.is_some() && self.proxy_to.is_none() && !route_only {
            bail!("give the application's address with --proxy-to, or use --route-only");
        }
        Ok(())
    }

    /// Refuses to pass requests to the agent's own routes, where anyone could act as the application.
    pub fn check_is_not_the_agent(&self, agent_address: SocketAddr) -> anyhow::Result<()> {
        if let Some(application) = &self.proxy_to {
            ensure!(
                !is_same_socket(application, agent_address),
                "--proxy-to is the agent's own --listen address: give the application's instead"
            );
        }
        Ok(())
    }

    /// Returns the settings of a proxy that listens at an address.
    pub fn config(&self, listening_at: SocketAddr) -> anyhow::Result<Config> {
        if let Some(application) = &self.proxy_to {
            ensure!(
                !is_same_socket(application, listening_at),
                "--proxy-to is the proxy's own address: give the application another port"
            );
        }
        let mut config = Config::default();
        config.application = self.proxy_to.clone();
        config.application_protocol = self.proxy_protocol.map(|protocol| match protocol {
            ProtocolArg::Http1 => Protocol::Http1,
            ProtocolArg::Http2 => Protocol::Http2,
        });
        config.peer_port = self.peer_port.unwrap_or(listening_at.port());
        config.keys = self.keys.clone();
        config.local_paths = self.local_paths.clone();
        config.stream_paths = self.stream_paths.clone();
        config.wait_timeout = self.wait_timeout;
        config.stream_grace = self.stream_grace;
        config.cancel_grace = self.cancel_grace;
        config.quiet_time = self.quiet_time;
        config.max_connections = self.max_connections as usize;
        config.max_requests = self.max_requests as usize;
        config.max_waiting = self.max_waiting as usize;
        config.max_buffered_bytes = usize::from(self.max_buffered_mib) * MIB;
        Ok(config)
    }
}

/// Reads `HOST:PORT`. A bare `:PORT` is on this pod's loopback address.
fn parse_address(text: &str) -> Result<String, &'static str> {
    const EXPECTED: &str = "give a host and a port with no scheme, such as 127.0.0.1:8081";
    let (host, port) = text.rsplit_once(':').ok_or(EXPECTED)?;
    if host.contains('/') || !matches!(port.parse::<u16>(), Ok(1..)) {
        return Err(EXPECTED);
    }
    if host.is_empty() {
        return Ok(format!("127.0.0.1:{port}"));
    }
    Ok(text.to_owned())
}

/// Whether connecting to an address would certainly reach the socket that listens at another.
fn is_same_socket(address: &str, listening_at: SocketAddr) -> bool {
    let address = address.replace("localhost", "127.0.0.1");
    let Ok(address) = address.parse::<SocketAddr>() else {
        return false;
    };
    let is_same_host = address.ip() == listening_at.ip()
        || (listening_at.ip().is_unspecified() && address.ip().is_loopback());
    is_same_host && address.port() == listening_at.port()
}
