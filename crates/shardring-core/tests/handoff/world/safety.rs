//! The promises that must be true at every instant: one owner for each key, and epochs that rise.

use shardring_core::{Assignment, Grant};

use super::{state::World, worker::WorkerId};

impl World {
    /// Finds two workers that both believe that they own the same key.
    pub fn two_owners(&self) -> Option<(WorkerId, WorkerId)> {
        self.two_owners_of_a_position()
            .or_else(|| self.two_numberings())
    }

    /// Finds two workers that go by shard number, and work under different numbers of shards. Any
    /// of their shards can have keys in common, wherever those shards lie on the ring.
    fn two_numberings(&self) -> Option<(WorkerId, WorkerId)> {
        let mut first = None;
        for (id, worker) in self.workers.iter_enumerated() {
            for numbering in worker.believed_numberings(self.now) {
                let (first_id, first_numbering) = *first.get_or_insert((id, numbering));
                if numbering != first_numbering {
                    return Some((first_id, id));
                }
            }
        }
        None
    }

    fn two_owners_of_a_position(&self) -> Option<(WorkerId, WorkerId)> {
        let mut beliefs = Vec::new();
        for (id, worker) in self.workers.iter_enumerated() {
            for range in worker.believed_ranges(self.now) {
                beliefs.push((range, id));
            }
        }
        // In this order, the later ranges that overlap a range come straight after it.
        beliefs.sort_unstable();
        for (index, &(range, worker)) in beliefs.iter().enumerate() {
            for &(later_range, other_worker) in &beliefs[index + 1..] {
                if later_range.first() > range.last() {
                    break;
                }
                if other_worker != worker {
                    return Some((worker, other_worker));
                }
            }
        }
        None
    }

    /// Whether generations and epochs rise as they must, in the published assignments from this
    /// index on.
    pub fn epochs_rise_from(&self, index: usize) -> bool {
        self.published[index..]
            .array_windows()
            .all(|[previous, next]| epochs_rise(previous, next))
    }
}

/// Whether the generation does not go back, and every new grant has an epoch above the previous
/// generation. Storage can then tell a new owner from every earlier one.
fn epochs_rise(previous: &Assignment, next: &Assignment) -> bool {
    if next.generation < previous.generation {
        return false;
    }
    let previous_cells = previous.cells();
    let next_cells = next.cells();
    for (_, previous_cell, next_cell) in previous_cells.zip(&next_cells) {
        let Some(grant) = next_cell.grant else {
            continue;
        };
        let is_new = previous_cell
            .grant
            .is_none_or(|previous_grant| !is_same_grant(previous, previous_grant, next, grant));
        if is_new && grant.epoch <= previous.generation {
            return false;
        }
    }
    true
}

/// Whether a grant in the next assignment merely continues one in the previous assignment.
fn is_same_grant(
    previous: &Assignment,
    previous_grant: Grant,
    next: &Assignment,
    next_grant: Grant,
) -> bool {
    let previous_owner = &previous.members[previous_grant.member];
    let next_owner = &next.members[next_grant.member];
    // Releasing is one-way, so a range that is owned again has been granted anew.
    let is_owned_again = previous_grant.releasing && !next_grant.releasing;
    previous_owner.uid == next_owner.uid
        && previous_owner.holding == next_owner.holding
        && previous_grant.epoch == next_grant.epoch
        && !is_owned_again
}
