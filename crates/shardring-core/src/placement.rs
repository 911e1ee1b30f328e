//! Who should own what. Members are indexes into the seats.

mod balanced;
mod jump;
mod quota;
mod ring;
mod standby;

use self::balanced::{Grip, Hold};
use crate::{Room, Settings, Shards, Standbys, Strategy, Tiling, roster::Seat};

/// Where every position is, or should be.
#[derive(Clone, Debug)]
pub(crate) struct Layout {
    pub owners: Tiling<Option<usize>>,
    pub standbys: Tiling<Standbys>,
    /// Each member's slot, under Jump.
    pub slots: Vec<Option<u32>>,
    /// Standbys hold ranges that the strategy would put elsewhere.
    pub failed_over: bool,
}

/// How the members and settings differ from those that the current layout was made for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Turnover {
    None,
    /// Members are gone, and nothing else.
    Losses,
    Other,
}

/// Where each position belongs, given where it is. `None` if that is far too large for the room.
pub(crate) fn place(
    settings: &Settings,
    seats: &[Seat],
    current: Layout,
    turnover: Turnover,
    room: Room,
) -> Option<Layout> {
    let unslotted =
        |(owners, standbys)| Layout { owners, standbys, slots: vec![None; seats.len()], failed_over: false };
    if seats.is_empty() {
        return Some(unslotted((Tiling::uniform(None), Tiling::uniform(Standbys::new()))));
    }
    match settings.strategy {
        Strategy::Balanced => Some(place_balanced(settings, seats, current, turnover)),
        Strategy::Jump => Some(jump::place(settings, seats, &current, turnover)),
        Strategy::Ring => ring::place(settings, seats, room.tokens()).map(unslotted),
    }
}

fn place_balanced(settings: &Settings, seats: &[Seat], current: Layout, turnover: Turnover) -> Layout {
    let shards = settings.shards;
    let weights: Vec<_> = seats.iter().map(|seat| seat.weight).collect();
    let mut holds = holds(shards, &current.owners);
    if settings.standbys == 0 {
        let owners = tile(shards, balanced::level(&weights, &holds));
        return Layout {
            owners,
            standbys: Tiling::uniform(Standbys::new()),
            slots: vec![None; seats.len()],
            failed_over: false,
        };
    }
    let standbys = by_shard(shards, &current.standbys);
    let inherited = standby::inherit(&weights, &mut holds, &standbys);
    let level = balanced::level(&weights, &holds);
    // Levelling would move shards to pods that have none of their data, to gain a few percent.
    let failed_over = turnover != Turnover::Other
        && (inherited || current.failed_over)
        && balanced::is_near_level(&weights, &holds)
        && level != balanced::owners(&holds);
    let by_shard = if failed_over { balanced::owners(&holds) } else { level };
    let owners = tile(shards, by_shard.iter().copied());
    let standbys = if turnover == Turnover::None && owners == current.owners {
        current.standbys
    } else {
        tile(shards, standby::spread(settings.standbys.into(), seats, &by_shard, &standbys))
    };
    Layout { owners, standbys, slots: vec![None; seats.len()], failed_over }
}

/// Gives each range with no owner, whole, to its emptiest standby or member. The table does not grow.
pub(crate) fn fail_over(seats: &[Seat], current: Layout) -> Layout {
    let mut fullness = vec![0.0; seats.len()];
    let share = |length: u128, seat: usize| length as f64 / seats[seat].weight.get();
    for (range, owner) in current.owners.iter() {
        if let Some(seat) = *owner {
            fullness[seat] += share(range.length(), seat);
        }
    }
    let places = current.owners.zip(&current.standbys).map(|(range, &owner, standbys)| {
        let owner = owner.or_else(|| {
            let emptier = |a: &usize, b: &usize| f64::total_cmp(&fullness[*a], &fullness[*b]);
            let heir =
                standbys.iter().copied().min_by(emptier).or_else(|| (0..seats.len()).min_by(emptier))?;
            fullness[heir] += share(range.length(), heir);
            Some(heir)
        });
        (range, (owner, standbys.iter().copied().filter(|&seat| Some(seat) != owner).collect::<Standbys>()))
    });
    let places: Tiling<_> = places.collect();
    Layout { owners: places.map(|place| place.0), standbys: places.map(|place| place.1.clone()), ..current }
}

/// For each shard, the member that has the most of it.
fn holds(shards: Shards, owners: &Tiling<Option<usize>>) -> Vec<Hold> {
    let mut holds = vec![None; shards.count() as usize];
    let mut divided = Vec::new();
    for (range, owner) in owners.iter() {
        let (first, last) = shards.touched_by(range).into_inner();
        holds[first as usize..=last as usize].fill(owner.map(|owner| (owner, Grip::Whole)));
        if range.first() > 0 && shards.of(range.first() - 1) == first {
            divided.push(first);
        }
    }
    divided.dedup();
    for shard in divided {
        let pieces = owners.within(shards.range(shard));
        let mut pieces: Vec<_> =
            pieces.filter_map(|(range, owner)| Some(((*owner)?, range.length() as u64))).collect();
        pieces.sort_unstable();
        let totals = pieces
            .chunk_by(|a, b| a.0 == b.0)
            .map(|own| (own[0].0, Grip::Part(own.iter().map(|piece| piece.1).sum())));
        holds[shard as usize] = totals.max_by_key(|&(_, grip)| grip);
    }
    holds
}

/// The value at the end of each shard.
fn by_shard<V: Clone + Default + PartialEq>(shards: Shards, tiling: &Tiling<V>) -> Vec<V> {
    let mut values = vec![V::default(); shards.count() as usize];
    for (range, value) in tiling.iter() {
        let (first, last) = shards.touched_by(range).into_inner();
        values[first as usize..=last as usize].fill(value.clone());
    }
    values
}

fn tile<V: PartialEq>(shards: Shards, by_shard: impl IntoIterator<Item = V>) -> Tiling<V> {
    (0..).zip(by_shard).map(|(shard, value)| (shards.range(shard), value)).collect()
}

/// Whether two members are known to be in different zones.
fn are_apart(a: &Seat, b: &Seat) -> bool {
    a.pod.zone.is_some() && b.pod.zone.is_some() && a.pod.zone != b.pod.zone
}
