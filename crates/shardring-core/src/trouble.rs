//! What a decision can find amiss.

use crate::Shards;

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
            Self::NoRoomFor(_) | Self::NoRoom => "TableTooLarge",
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
