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
    /// The number of equal shards, under Balanced and Jump. Choose many more than you will ever have pods.
    #[cfg_attr(feature = "schema", schemars(with = "i32", range(min = 1, max = Shards::MAX)))]
    pub shards: Shards,
    /// The tokens, under the Ring strategy.
    pub ring: Tokens,
    /// The number of further pods that stand by for each range, and take it if its owner is lost.
    #[cfg_attr(feature = "schema", schemars(with = "i32", range(min = 0, max = MAX_STANDBYS)))]
    pub standbys: u8,
    /// How a range passes from one pod to the next.
    pub handoff: Handoff,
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
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, rename_all = "camelCase")]
pub struct Handoff {
    /// Immediate changes the table in one write, so two pods can briefly both believe that they own
    /// a key. It cannot change.
    pub mode: Mode,
}

/// What a handoff promises.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub enum Mode {
    /// The table changes in one write, and asks nothing of workers.
    #[default]
    Immediate,
}
