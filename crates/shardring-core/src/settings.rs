//! What a user can set on a ring. The comments here are the CRD's descriptions.

use serde::{Deserialize, Serialize};

use crate::{Hash, Shards};

/// The part of a ShardRing's spec that says how keys are placed and moved.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, rename_all = "camelCase")]
pub struct Settings {
    /// How ranges are placed on pods.
    pub strategy: Strategy,
    /// How a key becomes a position on the ring. It cannot change.
    pub hash: Hash,
    /// The number of equal shards. Choose many more than you will ever have pods.
    #[cfg_attr(feature = "schema", schemars(with = "i32", range(min = 1, max = Shards::MAX)))]
    pub shards: Shards,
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
