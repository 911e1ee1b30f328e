//! What a user can set on a ring. The comments here are the CRD's descriptions.

use serde::{Deserialize, Serialize};

use crate::{Hash, Shards};

/// The most standbys that a range can have.
pub const MAX_STANDBYS: usize = 4;

/// The part of a ShardRing's spec that says how keys are placed and moved.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, rename_all = "camelCase")]
pub struct Settings {
    /// How ranges are placed on pods.
    pub strategy: Strategy,
    /// How a key becomes a position on the ring. It cannot change.
    pub hash: Hash,
    /// The number of equal shards, under Balanced and Jump. Choose many more than you will have pods.
    /// Under Balanced it can rise by a whole multiple.
    #[cfg_attr(feature = "schema", schemars(with = "i32", range(min = 1, max = Shards::MAX)))]
    pub shards: Shards,
    /// The tokens, under the Ring strategy.
    pub ring: Tokens,
    /// The number of further pods that stand by for each range, and take it if its owner is lost.
    #[cfg_attr(feature = "schema", schemars(with = "i32", range(min = 0, max = MAX_STANDBYS)))]
    pub standbys: u8,
    /// How a range passes from one pod to the next.
    pub handoff: Handoff,
    /// Under Balanced, level the load that workers report, and not the number of shards.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub load: Option<Load>,
    /// Raise this by hand after a restore from backup, above every epoch that workers have stored.
    /// A table of a lower generation is granted anew.
    #[cfg_attr(feature = "schema", schemars(with = "i64", range(min = 0, max = 1_000_000_000_000_000u64)))]
    pub min_generation: u64,
}

impl Settings {
    /// The load feedback, where the strategy has it.
    pub fn feedback(&self) -> Option<Load> {
        self.load.filter(|_| self.strategy == Strategy::Balanced)
    }
}

/// How ranges are placed on pods.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub enum Strategy {
    /// Each member holds its weighted quota of shards, and the fewest shards move.
    #[default]
    Balanced,
    /// The classic ring of tokens, which with md5 is ketama.
    Ring,
    /// Jump consistent hashing of shards onto slots.
    Jump,
}

/// The tokens of the Ring strategy.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, rename_all = "camelCase")]
pub struct Tokens {
    /// The number of tokens of a pod of weight 1.
    #[cfg_attr(feature = "schema", schemars(with = "i32", range(min = 1, max = Tokens::MAX_VIRTUAL_NODES)))]
    pub virtual_nodes: u32,
    /// What a pod's tokens are hashed from. {name} and {ip} are filled in.
    #[cfg_attr(feature = "schema", schemars(length(max = 253)))]
    pub token_name: String,
}

impl Tokens {
    /// The most virtual nodes that can be asked for.
    pub const MAX_VIRTUAL_NODES: u32 = 4096;
}

impl Default for Tokens {
    fn default() -> Self {
        Self { virtual_nodes: 160, token_name: "{name}".into() }
    }
}

/// How a range passes from one pod to the next.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, rename_all = "camelCase")]
pub struct Handoff {
    /// Immediate asks nothing of workers, and two can briefly both believe that they own a key.
    /// Exclusive never lets that happen, and needs the worker library or the agent. It cannot change.
    pub mode: Mode,
    /// Under Exclusive, how long a worker may go without renewing its Lease. A crashed worker's
    /// ranges wait this long, and workers stop if the API server is down for longer.
    #[cfg_attr(feature = "schema", schemars(with = "i32", range(min = 1, max = Handoff::MAX_LEASE_SECONDS)))]
    pub lease_seconds: u32,
    /// Under Exclusive, how long a worker may take to release a range before its Lease is taken.
    #[cfg_attr(feature = "schema", schemars(with = "i32", range(min = 1, max = 86400)))]
    pub release_timeout_seconds: u32,
    /// Under Exclusive, the longest that a move waits for the next owner to say that it is warm.
    #[cfg_attr(feature = "schema", schemars(with = "i32", range(min = 0, max = 86400)))]
    pub warmup_seconds: u32,
}

impl Handoff {
    /// The longest Lease.
    pub const MAX_LEASE_SECONDS: u32 = 300;
}

impl Default for Handoff {
    fn default() -> Self {
        Self { mode: Mode::default(), lease_seconds: 15, release_timeout_seconds: 60, warmup_seconds: 0 }
    }
}

/// Load feedback.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, rename_all = "camelCase")]
pub struct Load {
    /// Ranges move when (max - min) / mean of the pods' loads, per unit of weight, passes this.
    #[cfg_attr(feature = "schema", schemars(with = "i32", range(min = 1, max = 100)))]
    pub tolerance_percent: u32,
    /// Split a shard that is too heavy to place, and join its parts again once they are cold.
    pub split: bool,
    /// How often each worker reports. It is stretched to keep a ring within 50 reports a second.
    #[cfg_attr(feature = "schema", schemars(with = "i32", range(min = 1, max = 3600)))]
    pub report_seconds: u32,
}

impl Default for Load {
    fn default() -> Self {
        Self { tolerance_percent: 10, split: false, report_seconds: 5 }
    }
}

impl Load {
    pub(crate) fn tolerance(self) -> f64 {
        f64::from(self.tolerance_percent) / 100.0
    }

    /// The time between one worker's reports, in a ring of so many.
    pub(crate) fn seconds_for(self, members: usize) -> u32 {
        self.report_seconds.max(members.div_ceil(50) as u32)
    }
}

/// What a handoff promises.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub enum Mode {
    /// The table changes in one write, and asks nothing of workers.
    #[default]
    Immediate,
    /// A range is granted only once its last owner has released it, or its Lease has run out.
    Exclusive,
}
