//! The flags of `shardring run`.

use std::{ffi::OsString, time::Duration};

use clap::{builder::NonEmptyStringValueParser, value_parser};

use crate::process::{LogArgs, parse_seconds};

const AFTER_HELP: &str = "\
In the command, {shard}, {shards} and {epoch} are replaced by the shard's number, the count of
shards and the epoch. They are also in SHARDRING_SHARD, SHARDRING_SHARDS and SHARDRING_EPOCH.

The pod is named by POD_NAME, POD_NAMESPACE and POD_UID.";

#[derive(Clone, Debug, clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Args {
    /// The ShardRing, in the pod's namespace
    #[arg(long, value_name = "NAME", value_parser = NonEmptyStringValueParser::new())]
    pub ring: String,
    /// Give each process the port N + its shard's number, as {port} and SHARDRING_PORT
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..))]
    pub base_port: Option<u16>,
    /// The time from SIGTERM to SIGKILL
    #[arg(long, default_value = "10", value_name = "SECONDS", value_parser = parse_seconds)]
    pub stop_timeout: Duration,
    /// The least time between two starts in this pod
    #[arg(long, default_value = "0", value_name = "SECONDS", value_parser = parse_seconds)]
    pub start_interval: Duration,
    /// Refuse a ring with more shards than this, since one pod may have to run them all
    #[arg(long, default_value_t = 256, value_name = "N")]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    pub max_processes: u32,
    /// Begin each line of a process's output with its shard, as in "[shard 3] "
    #[arg(long)]
    pub prefix_output: bool,
    /// Refuse a ring whose handoff is not Exclusive
    #[arg(long)]
    pub require_exclusive: bool,
    /// Where to serve /healthz, /readyz and /metrics; ":PORT" is every address
    #[arg(long, value_name = "ADDR")]
    pub health_listen: Option<String>,
    #[command(flatten)]
    pub log: LogArgs,
    /// The program and its arguments. No shell is involved
    #[arg(last = true, required = true, value_name = "COMMAND")]
    pub command: Vec<OsString>,
}
