//! Exact quotas with the fewest moves.

use std::{iter::repeat_n, ops::Range};

use super::quota::quotas;
use crate::Weight;

/// The first placement gives every member a part of this many arcs.
const ARCS: usize = 4;

/// Brings every member to its quota. `owners` has an entry for each shard.
pub(super) fn place(weights: &[Weight], mut owners: Vec<Option<usize>>) -> Vec<Option<usize>> {
    let mut runs = vec![Vec::new(); weights.len()];
    for (run, owner) in runs_of(&owners) {
        if let Some(owner) = owner {
            runs[owner].push(run);
        }
    }
    let held: Vec<usize> = runs.iter().map(|runs| runs.iter().map(Range::len).sum()).collect();
    let quotas = quotas(owners.len(), weights, &held);
    if held.iter().all(|&held| held == 0) {
        return first_placement(&quotas, owners.len());
    }
    let needs: Vec<_> = quotas.iter().zip(&held).map(|(quota, &held)| quota.saturating_sub(held)).collect();
    for (member, runs) in runs.into_iter().enumerate() {
        shed(&mut owners, runs, held[member].saturating_sub(quotas[member]), &needs);
    }
    fill(&mut owners, needs);
    owners
}

fn runs_of(owners: &[Option<usize>]) -> Vec<(Range<usize>, Option<usize>)> {
    let mut end = 0;
    let run = |chunk: &[Option<usize>]| {
        end += chunk.len();
        (end - chunk.len()..end, chunk[0])
    };
    owners.chunk_by(PartialEq::eq).map(run).collect()
}

fn first_placement(quotas: &[usize], shards: usize) -> Vec<Option<usize>> {
    let arcs = (shards / quotas.len()).clamp(1, ARCS);
    let arc = |arc: usize| {
        quotas.iter().enumerate().flat_map(move |(member, quota)| {
            repeat_n(Some(member), quota * (arc + 1) / arcs - quota * arc / arcs)
        })
    };
    (0..arcs).flat_map(arc).collect()
}

/// Frees `excess` shards of one member: whole runs, the shortest first, and then the end of one.
fn shed(owners: &mut [Option<usize>], mut runs: Vec<Range<usize>>, mut excess: usize, needs: &[usize]) {
    if excess == 0 {
        return;
    }
    runs.sort_by_key(Range::len);
    let mut rest = &runs[..];
    while let [run, longer @ ..] = rest
        && run.len() <= excess
    {
        owners[run.clone()].fill(None);
        excess -= run.len();
        rest = longer;
    }
    // An end that touches a free shard, or a member that gains, can join it in one range.
    let joins =
        |shard: usize| owners.get(shard).is_some_and(|owner| owner.is_none_or(|owner| needs[owner] > 0));
    let (head, tail) =
        (|run: &Range<usize>| run.start..run.start + excess, |run: &Range<usize>| run.end - excess..run.end);
    let joining = rest.iter().find_map(|run| {
        joins(run.start.wrapping_sub(1)).then(|| head(run)).or_else(|| joins(run.end).then(|| tail(run)))
    });
    if let Some(cut) = joining.or_else(|| rest.first().map(tail)) {
        owners[cut].fill(None);
    }
}

/// Gives out the free shards: to their neighbours where those have a need, and the rest in order.
fn fill(owners: &mut [Option<usize>], mut needs: Vec<usize>) {
    let rising = (1..owners.len()).map(|shard| (shard, shard - 1));
    let falling = (1..owners.len()).rev().map(|shard| (shard - 1, shard));
    for (shard, neighbour) in rising.chain(falling) {
        if let (None, Some(member)) = (owners[shard], owners[neighbour])
            && needs[member] > 0
        {
            owners[shard] = Some(member);
            needs[member] -= 1;
        }
    }
    let takers = needs.into_iter().enumerate().flat_map(|(member, need)| repeat_n(member, need));
    for (owner, taker) in owners.iter_mut().filter(|owner| owner.is_none()).zip(takers) {
        *owner = Some(taker);
    }
}
