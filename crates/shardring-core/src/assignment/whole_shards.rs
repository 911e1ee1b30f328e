//! What an assignment means to a worker that goes by shard number.

use std::collections::BTreeMap;

use super::{document::Assignment, ranges::Ranges};
use crate::keyspace::{RangeSet, Shards};

/// Why a ring cannot be worked on by shard number. Each variant has the ring's name.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NoWholeShards {
    /// The ring has the Ring strategy, which has no shards.
    #[error(
        "ring {0:?} has strategy: Ring, which has no numbered shards: use Balanced or Jump to work \
         by shard number"
    )]
    RingStrategy(String),
    /// The ring has `load.split`, which divides a shard among several pods.
    #[error(
        "ring {0:?} has load.split, which divides a shard among pods: turn it off to work by shard \
         number"
    )]
    Split(String),
}

impl Assignment {
    /// Returns the ring's shards, if it has any and always places each of them whole.
    pub fn whole_shards(&self) -> Result<Shards, NoWholeShards> {
        let Some(shards) = self.shards else {
            return Err(NoWholeShards::RingStrategy(self.ring.clone()));
        };
        if self.splits.is_some() {
            return Err(NoWholeShards::Split(self.ring.clone()));
        }
        Ok(shards)
    }
}

impl Ranges {
    /// Returns the number and the epoch of each shard that is wholly owned.
    ///
    /// After a ring has stopped splitting shards or has changed its strategy, a shard can be owned
    /// in pieces with different epochs. The highest counts, since every earlier owner of the whole
    /// shard had a lower one.
    pub fn owned_shards(&self, shards: Shards) -> BTreeMap<u32, u64> {
        let owned: RangeSet = self.owns.keys().copied().collect();
        let mut epochs = BTreeMap::new();
        for (&range, &epoch) in &self.owns {
            for number in shards.touched_by(range) {
                if owned.gaps(shards.range(number)).is_empty() {
                    let highest = epochs.entry(number).or_insert(epoch);
                    *highest = epoch.max(*highest);
                }
            }
        }
        epochs
    }
}
