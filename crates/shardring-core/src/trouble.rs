//! What a decision can find amiss, or wait for.

use std::{fmt, time::Duration};

use crate::{Range, Shards};

/// Something amiss with a ring. Its text says what to do.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Trouble {
    /// There are no members.
    #[error("no ready pod matches the ring, so no key has an owner")]
    NoReadyPods,
    /// Some members cannot have a shard.
    #[error("{0} pods share {1} shards, so some have none: use fewer pods or more shards")]
    MorePodsThanShards(usize, Shards),
    /// These pods were not admitted, or not with their weights.
    #[error("{TOO_LARGE} with {}, as they are: {SMALLER}", some_of(.0))]
    NoRoomFor(Vec<String>),
    /// Even the present members do not fit.
    #[error("{TOO_LARGE}, so only lost pods' ranges move: {SMALLER}")]
    NoRoom,
    /// The members fit, but not placed by load.
    #[error("{TOO_LARGE}, so reports of load are not acted on: {SMALLER}")]
    NoRoomToLevel,
    /// These pods are ready, but hold no Lease.
    #[error(
        "{} gets nothing without a Lease: an Exclusive ring's pods need the worker library, or the agent and an \
         application that asks it, and the worker role",
        some_of(.0)
    )]
    NoLease(Vec<String>),
    /// This pod's Lease no longer shows the holding that has its ranges.
    #[error("the Lease of {0} {1}, so its ranges wait until that holding has surely run out")]
    LeaseLost(String, &'static str),
    /// This pod did not release in time.
    #[error(
        "{0} did not release its ranges within releaseTimeoutSeconds, so its Lease is taken and waited out"
    )]
    ReleaseOverdue(String),
    /// This range cannot be split, and is more than one pod's share of the load.
    #[error(
        "range {0} is hotter than a pod's share and cannot be split, so it is one key: it has a pod to itself, and the rest is levelled"
    )]
    HotKey(Range),
    /// This shard is more than one pod's share of the load.
    #[error("shard {0} is hotter than a pod's share, so it has a pod to itself: set load.split to spread it")]
    HotShard(u32),
    /// No move brings the load within the tolerance.
    #[error(
        "no move of whole ranges brings the load within tolerancePercent: raise that or shards, or set load.split"
    )]
    Uneven,
    /// This pod has seen a generation above the table's.
    #[error(
        "{0} has seen generation {1}, and ignores lower ones: after a restore from backup, set minGeneration above it"
    )]
    GenerationBehind(String, u64),
}

const TOO_LARGE: &str = "the table would outgrow its ConfigMap (1 MiB) or a pod's annotations (256 KiB)";
const SMALLER: &str =
    "use fewer pods, virtual nodes or standbys, lower weights, or Balanced with a power of two of shards";

impl Trouble {
    /// One word for it, for a condition.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::NoReadyPods => "NoReadyPods",
            Self::MorePodsThanShards(..) => "MorePodsThanShards",
            Self::NoRoomFor(_) | Self::NoRoom | Self::NoRoomToLevel => "TableTooLarge",
            Self::HotKey(_) => "HotKey",
            Self::HotShard(_) => "HotShard",
            Self::Uneven => "LoadUneven",
            Self::NoLease(_) => "NoLease",
            Self::LeaseLost(..) => "LeaseLost",
            Self::ReleaseOverdue(_) => "ReleaseOverdue",
            Self::GenerationBehind(..) => "GenerationBehind",
        }
    }
}

/// Something that a ring is waiting for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Wait {
    /// What kind of thing.
    pub cause: Cause,
    /// The pods that it is waiting for.
    pub pods: Vec<String>,
    /// When the last of them stops being waited for, on the clock of the decision.
    pub until: Duration,
}

/// What a ring can wait for, the gravest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    /// Holdings that no table tells of.
    Recovering,
    /// A holding that has been ended for its worker.
    LeaseRunningOut,
    /// A worker that has no holding at the moment.
    AwaitingLease,
    /// An old owner's acknowledgement.
    Releasing,
    /// A next owner's word that it is warm.
    WarmingUp,
}

impl Cause {
    /// One word for it, for a condition.
    pub fn reason(self) -> &'static str {
        match self {
            Self::Recovering => "Recovering",
            Self::LeaseRunningOut => "LeaseRunningOut",
            Self::AwaitingLease => "AwaitingLease",
            Self::Releasing => "Releasing",
            Self::WarmingUp => "WarmingUp",
        }
    }
}

impl fmt::Display for Wait {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let pods = some_of(&self.pods);
        match self.cause {
            Cause::Recovering => {
                write!(f, "no earlier table can be trusted, so any Lease from before must run out first")
            }
            Cause::LeaseRunningOut => write!(f, "waiting for the Lease of {pods} to run out"),
            Cause::AwaitingLease => write!(f, "waiting for {pods} to take a Lease"),
            Cause::Releasing => write!(f, "waiting for {pods} to release"),
            Cause::WarmingUp => write!(f, "waiting for {pods} to warm up"),
        }
    }
}

/// The first few names, and how many more there are.
pub fn some_of<'a>(names: impl IntoIterator<Item = &'a String>) -> String {
    let mut names = names.into_iter();
    let shown = names.by_ref().take(3).map(String::as_str).collect::<Vec<_>>().join(", ");
    match names.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}
