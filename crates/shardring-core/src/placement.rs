//! Who should own what.

mod balanced;
mod quota;

use crate::{Pod, Settings, Shards, Strategy, Tiling};

/// For each position, an index into the members.
pub(crate) type Owners = Tiling<Option<usize>>;

/// Where each position belongs, given where it is.
pub(crate) fn place(settings: &Settings, members: &[&Pod], current: &Owners) -> Owners {
    if members.is_empty() {
        return Tiling::uniform(None);
    }
    let weights: Vec<_> = members.iter().map(|pod| pod.weight).collect();
    let shards = settings.shards;
    match settings.strategy {
        Strategy::Balanced => tile(shards, &balanced::place(&weights, by_shard(shards, current))),
    }
}

fn by_shard(shards: Shards, owners: &Owners) -> Vec<Option<usize>> {
    let mut by_shard = vec![None; shards.count() as usize];
    for (range, &owner) in owners.iter() {
        shards.touched_by(range).for_each(|shard| by_shard[shard as usize] = owner);
    }
    by_shard
}

fn tile<V: Copy + PartialEq>(shards: Shards, by_shard: &[V]) -> Tiling<V> {
    (0..).zip(by_shard).map(|(shard, &value)| (shards.range(shard), value)).collect()
}
