//! What a user can set on a ring.
//!
//! The comments on the types and their fields become the CRD's descriptions, so they are written
//! for users. These types are released and cannot gain a field: a new setting goes in
//! `src/crd/full.rs` of the `shardring` crate.
//!
//! This module may use `keyspace`.

use serde::{Deserialize, Serialize};

use crate::keyspace::{Hash, Shards};

/// The most standbys that a range can have.
pub const MAX_STANDBYS: usize = 4;

/// The highest `minGeneration`. Status shows generations in 63 bits, and this leaves room for them
/// to go on rising.
pub const MAX_MIN_GENERATION: u64 = 9_000_000_000_000_000_000;

/// The most load reports that the workers of one ring send in a second, together.
const MOST_REPORTS_PER_SECOND: usize = 50;

/// The part of a ShardRing's spec that says how keys are placed and moved.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, rename_all = "camelCase")]
pub struct Settings {
    /// How ranges are placed on pods.
    pub strategy: Strategy,
    /// How a key becomes a position on the ring. It cannot change.
    pub hash: Hash,
    /// The number of equal shards, under Balanced and Jump. Choose many more than you will have
    /// pods, unless each shard runs a process or a function. Under Balanced it can rise by a whole
    /// multiple.
    #[cfg_attr(feature = "schema", schemars(with = "i32", range(min = 1, max = Shards::MAX)))]
    pub shards: Shards,
    /// Settings for the Ring strategy's tokens, which are also called virtual nodes.
    pub ring: Tokens,
    /// How many other pods stand by for each range. One of them takes it if its owner is lost.
    #[cfg_attr(feature = "schema", schemars(with = "i32", range(min = 0, max = MAX_STANDBYS)))]
    pub standbys: u8,
    /// How a range passes from one pod to the next.
    pub handoff: Handoff,
    /// When pods enter and leave the ring.
    pub membership: Membership,
    /// While this is true, only the ranges of lost pods move.
    pub paused: bool,
    /// Set this to balance the load that workers report, and not the number of shards. It needs the
    /// Balanced strategy.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub load: Option<Load>,
    /// After a restore from backup, raise this above status.generation and above every epoch that
    /// workers have stored. Every range is then granted again, with a higher epoch.
    #[cfg_attr(feature = "schema", schemars(with = "i64", range(min = 0, max = MAX_MIN_GENERATION)))]
    pub min_generation: u64,
}

impl Settings {
    /// Returns these settings without the ones that only delay a move, so that a single decision
    /// gives the settled assignment.
    pub fn without_delays(&self) -> Self {
        Self {
            handoff: Handoff {
                max_moving_percent: 100,
                ..self.handoff.clone()
            },
            membership: Membership {
                min_members: self.membership.min_members,
                max_share_percent: self.membership.max_share_percent,
                ..Membership::PROMPT
            },
            paused: false,
            ..self.clone()
        }
    }

    /// Returns the settings of load feedback, if it is asked for and the strategy supports it.
    pub fn feedback(&self) -> Option<Load> {
        match self.strategy {
            Strategy::Balanced => self.load,
            Strategy::Ring | Strategy::Jump => None,
        }
    }
}

/// How ranges are placed on pods.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub enum Strategy {
    /// Each pod owns its exact share of the shards, by weight, and the fewest shards move.
    #[default]
    Balanced,
    /// The classic ring of tokens. With the md5 hash, it places keys as ketama clients do.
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
    /// The text that a pod's tokens are hashed from. {name} and {ip} stand for the pod's name and
    /// address.
    #[cfg_attr(feature = "schema", schemars(length(max = 253)))]
    pub token_name: String,
}

impl Tokens {
    /// The most virtual nodes that can be asked for.
    pub const MAX_VIRTUAL_NODES: u32 = 4096;
}

impl Default for Tokens {
    fn default() -> Self {
        Self {
            virtual_nodes: 160,
            token_name: "{name}".into(),
        }
    }
}

/// How a range passes from one pod to the next.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, rename_all = "camelCase")]
pub struct Handoff {
    /// Immediate asks nothing of workers, but two of them can briefly both believe that they own a
    /// key. Exclusive never lets that happen, and needs `shardring run`, a library or the agent. The
    /// mode cannot change.
    pub mode: Mode,
    /// Under Exclusive, how long a worker may go without renewing its Lease. A crashed worker's
    /// ranges wait this long. Workers ride out an outage of the API server for about half as long.
    #[cfg_attr(feature = "schema", schemars(with = "i32", range(min = 1, max = Handoff::MAX_LEASE_SECONDS)))]
    pub lease_seconds: u32,
    /// Under Exclusive, how long a worker may take to release a range before its Lease is taken.
    #[cfg_attr(
        feature = "schema",
        schemars(with = "i32", range(min = 1, max = 86400))
    )]
    pub release_timeout_seconds: u32,
    /// Under Exclusive, how long a move may wait for the next owner to say that it is warm. Under
    /// Immediate, the time between the steps of maxMovingPercent, which is at least a second.
    #[cfg_attr(
        feature = "schema",
        schemars(with = "i32", range(min = 0, max = 86400))
    )]
    pub warmup_seconds: u32,
    /// How much of the ring may be moving between healthy pods at one time. It never delays a
    /// failover.
    #[cfg_attr(feature = "schema", schemars(with = "i32", range(min = 1, max = 100)))]
    pub max_moving_percent: u32,
}

impl Handoff {
    /// The highest `leaseSeconds`.
    pub const MAX_LEASE_SECONDS: u32 = 300;

    /// Under Immediate handoff, the time between two steps of `maxMovingPercent`.
    pub(crate) fn step_seconds(&self) -> u32 {
        self.warmup_seconds.max(1)
    }
}

impl Default for Handoff {
    fn default() -> Self {
        Self {
            mode: Mode::default(),
            lease_seconds: 15,
            release_timeout_seconds: 60,
            warmup_seconds: 0,
            max_moving_percent: 100,
        }
    }
}

/// When pods enter and leave the ring.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, rename_all = "camelCase")]
pub struct Membership {
    /// The first assignment waits for this many pods.
    #[cfg_attr(
        feature = "schema",
        schemars(with = "i32", range(min = 1, max = 10000))
    )]
    pub min_members: u32,
    /// How long a pod must have been ready before it joins. It does not wait if keys would have no
    /// owner without it, or a member would have over twice its earlier share.
    #[cfg_attr(
        feature = "schema",
        schemars(with = "i32", range(min = 0, max = 86400))
    )]
    pub join_delay_seconds: u32,
    /// How long a member that is not ready keeps its ranges.
    #[cfg_attr(
        feature = "schema",
        schemars(with = "i32", range(min = 0, max = 86400))
    )]
    pub unready_grace_seconds: u32,
    /// How long a pod waits to join again after its second failure within ten minutes. The delay
    /// doubles with each further failure, up to five minutes.
    #[cfg_attr(feature = "schema", schemars(with = "i32", range(min = 0, max = 300)))]
    pub flap_delay_seconds: u32,
    /// How long the ranges of a pod with a lasting identity, such as a StatefulSet's, are reserved
    /// for its replacement. They have no owner meanwhile.
    #[cfg_attr(
        feature = "schema",
        schemars(with = "i32", range(min = 0, max = 86400))
    )]
    pub restart_hold_seconds: u32,
    /// Under Balanced, only the ranges of departing pods move during a rollout. The ring is
    /// balanced anyway once no pod has come or gone for this long. If it is under 30, it also
    /// shortens the wait for new pods when scaling up. 0 turns both off.
    #[cfg_attr(
        feature = "schema",
        schemars(with = "i32", range(min = 0, max = 86400))
    )]
    pub rollout_hold_seconds: u32,
    /// The largest share of the ring that one pod may own. Keys that no pod can take have no owner.
    #[cfg_attr(feature = "schema", schemars(with = "i32", range(min = 1, max = 100)))]
    pub max_share_percent: u32,
}

impl Membership {
    /// No delays and no limits: at every moment, the members are exactly the ready pods.
    pub const PROMPT: Self = Self {
        min_members: 1,
        join_delay_seconds: 0,
        unready_grace_seconds: 0,
        flap_delay_seconds: 0,
        restart_hold_seconds: 0,
        rollout_hold_seconds: 0,
        max_share_percent: 100,
    };
}

impl Default for Membership {
    fn default() -> Self {
        Self {
            flap_delay_seconds: 5,
            rollout_hold_seconds: 120,
            ..Self::PROMPT
        }
    }
}

/// Balancing by the load that workers report.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, rename_all = "camelCase")]
pub struct Load {
    /// Ranges move when the most and the least loaded pod differ by more than this percentage of
    /// the mean. Loads are compared per unit of weight.
    #[cfg_attr(feature = "schema", schemars(with = "i32", range(min = 1, max = 100)))]
    pub tolerance_percent: u32,
    /// Whether to split a shard that is too heavy to place. Its pieces are joined again when their
    /// load has dropped.
    pub split: bool,
    /// How often each worker reports. A large ring reports less often, to stay within 50 reports a
    /// second.
    #[cfg_attr(feature = "schema", schemars(with = "i32", range(min = 1, max = 3600)))]
    pub report_seconds: u32,
}

impl Default for Load {
    fn default() -> Self {
        Self {
            tolerance_percent: 10,
            split: false,
            report_seconds: 5,
        }
    }
}

impl Load {
    pub(crate) fn tolerance(self) -> f64 {
        f64::from(self.tolerance_percent) / 100.0
    }

    /// The time between one worker's reports, in a ring with this many members.
    pub(crate) fn report_seconds_for(self, members: usize) -> u32 {
        let shortest = members.div_ceil(MOST_REPORTS_PER_SECOND) as u32;
        self.report_seconds.max(shortest)
    }
}

/// What a handoff promises.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub enum Mode {
    /// A range changes owner in one write, and workers need not do anything.
    #[default]
    Immediate,
    /// A range is granted only once its last owner has released it, or its Lease has run out.
    Exclusive,
}
