//! Takes each range one step towards its target, as far as the workers' Leases allow.

use typed_index_collections::ti_vec;

use super::review::LeaseReview;
use crate::{
    assignment::{Assignment, Cell, Grant, Member, Ranges, Room, size_of_incoming, sort_members},
    decision::Input,
    handoff::{rules, states::HoldingState},
    indexes::{CandidateIndex, MemberIndex, PerCandidate, PerMember},
    keyspace::{Range, Tiling},
    membership::candidates_of_members,
    placement::Target,
};

/// A range, with everything that decides its next step.
struct RangeState {
    range: Range,
    /// The range in the previous assignment.
    cell: Cell,
    /// Whether the step that the previous assignment shows is done.
    step_is_done: bool,
    target: Option<CandidateIndex>,
}

/// What the next assignment says of one range.
enum Step {
    /// Nobody has the range, and there is no pod to give it to.
    Unowned,
    /// Nobody has the range, and its target cannot take it yet.
    Reserved(CandidateIndex),
    /// The range is granted to its target, with a new epoch.
    Granted(CandidateIndex),
    /// The previous owner may still be working on the range, so it keeps its grant.
    StillGranted {
        grant: Grant,
        next_owner: Option<CandidateIndex>,
    },
}

impl LeaseReview<'_> {
    /// Returns the assignment that follows the previous one on the way to the target. `cells` are
    /// those of the previous assignment.
    pub fn advance(&self, cells: &Tiling<Cell>, target: &Target, input: &Input) -> Assignment {
        let previous = input.previous.assignment();
        let mut members = NextMembers::new(self, target, previous);
        let mut room = RoomForMoves::new(target, input);

        // The moves that are under way come first, so that new ones cannot take their room.
        let mut states = self.range_states(cells, target);
        states.sort_by_key(|state| state.cell.next.is_none());
        let mut steps = Vec::with_capacity(states.len());
        for state in states {
            let step = self.next_step(&state, &members, &mut room, input);
            steps.push((state.range, step));
        }

        steps.sort_by_key(|(range, _)| *range);
        for (range, step) in steps {
            members.add_range(range, step, input.generation);
        }
        Assignment {
            members: members.into_list(),
            ..target.assignment.head()
        }
    }

    fn range_states(&self, cells: &Tiling<Cell>, target: &Target) -> Vec<RangeState> {
        let progress: Tiling<(Cell, bool)> = cells
            .zip(&self.step_is_done)
            .map(|(range, &cell, &step_is_done)| (range, (cell, step_is_done)))
            .collect();
        progress
            .zip(&target.placement.owners)
            .map(|(range, &(cell, step_is_done), &target)| RangeState {
                range,
                cell,
                step_is_done,
                target,
            })
            .collect()
    }

    fn next_step(
        &self,
        state: &RangeState,
        members: &NextMembers,
        room: &mut RoomForMoves,
        input: &Input,
    ) -> Step {
        if let Some(grant) = state.cell.grant {
            let holding = self.holding_states[grant.owner()];
            // For a range that is not being released, a step that is done is only a warm-up.
            let is_acknowledged = grant.releasing && state.step_is_done;
            if !rules::may_grant_again(holding, is_acknowledged) {
                let next_owner = announce_next_owner(state, grant.owner(), members, room);
                let releasing = rules::must_release(grant, holding)
                    || self.must_stop_for_renumbering(members.entry_of(grant.owner()))
                    || self.is_time_to_release(state, grant.owner(), next_owner, members, input);
                return Step::StillGranted {
                    grant: Grant { releasing, ..grant },
                    next_owner,
                };
            }
        }
        match state.target {
            Some(target) if self.can_be_granted_to(&members.candidates[target]) => {
                Step::Granted(target)
            }
            Some(target) => Step::Reserved(target),
            None => Step::Unowned,
        }
    }

    /// Whether an owner whose holding is still live should be told to release a range.
    ///
    /// Keys go unserved from the release until the next grant. So an owner that could go on serving
    /// them is not told to stop until the next owner is ready to start.
    fn is_time_to_release(
        &self,
        state: &RangeState,
        owner: MemberIndex,
        next_owner: Option<CandidateIndex>,
        members: &NextMembers,
        input: &Input,
    ) -> bool {
        if let Some(next_owner) = next_owner
            && self.can_be_granted_to(&members.candidates[next_owner])
        {
            if input.settings.handoff.warmup_seconds == 0 {
                return true;
            }
            let warmed_up_pod = state
                .cell
                .next_owner()
                .and_then(|index| members.candidate_of[index]);
            return state.step_is_done && warmed_up_pod == Some(next_owner);
        }
        // A range has no target when its owner has more than `maxSharePercent`.
        !members.entry_of(owner).is_present() || state.target.is_none()
    }

    /// Whether the holding that the next assignment names for a member is one that can take ranges.
    fn can_be_granted_to(&self, member: &Member) -> bool {
        if self.must_stop_for_renumbering(member) {
            return false;
        }
        let grantable = self.grantable_holdings.get(&member.uid);
        grantable.is_some_and(|&holding| rules::is_granted_to(member.holding, holding))
    }
}

/// Returns the pod that a range should be listed as `incoming` to, and takes the room for that
/// entry. There is none if the range is staying, or if the assignment has no room for more moves.
fn announce_next_owner(
    state: &RangeState,
    owner: MemberIndex,
    members: &NextMembers,
    room: &mut RoomForMoves,
) -> Option<CandidateIndex> {
    let target = state.target?;
    if members.candidate_of[owner] == Some(target) {
        return None;
    }
    let size = size_of_incoming(state.range, &members.entry_of(owner).name);
    if !room.try_to_take(size, target) {
        return None;
    }
    Some(target)
}

/// Counts the bytes that `incoming` entries take. Moves that do not fit begin in a later decision.
struct RoomForMoves {
    limit: Room,
    used_in_total: usize,
    used_by_candidate: PerCandidate<usize>,
}

impl RoomForMoves {
    fn new(target: &Target, input: &Input) -> Self {
        let previous = input.previous.assignment();
        Self {
            limit: input
                .room
                .for_moves(previous, &target.assignment, input.generation),
            used_in_total: 0,
            used_by_candidate: ti_vec![0; target.candidates.len()],
        }
    }

    /// Takes the room for one entry of a candidate's, and returns whether there was enough.
    fn try_to_take(&mut self, size: usize, candidate: CandidateIndex) -> bool {
        let fits = self.used_in_total + size <= self.limit.table
            && self.used_by_candidate[candidate] + size <= self.limit.part;
        if fits {
            self.used_in_total += size;
            self.used_by_candidate[candidate] += size;
        }
        fits
    }
}

/// The members of the next assignment, while their ranges are being filled in.
struct NextMembers {
    candidates: PerCandidate<Member>,
    /// For each previous member, the candidate that is the same pod.
    candidate_of: PerMember<Option<CandidateIndex>>,
    /// An entry for each previous member that is not a candidate. It is published, as leaving, only
    /// if the pod may still be working on some range.
    leavers: PerMember<Option<Member>>,
}

impl NextMembers {
    fn new(review: &LeaseReview, target: &Target, previous: &Assignment) -> Self {
        let mut candidates = PerCandidate::with_capacity(target.candidates.len());
        for (settled, candidate) in target.assignment.members.iter().zip(&target.candidates) {
            let mut member = without_ranges(settled);
            member.ranges.standby = settled.ranges.standby.clone();
            // The assignment goes on naming a member's old holding until that is over, because its
            // ranges may still be in use under it.
            let previous_state = candidate
                .member_index
                .map(|index| review.holding_states[index]);
            if previous_state.is_none_or(|state| state == HoldingState::Over) {
                member.holding = review.grantable_holdings.get(&member.uid).copied();
            }
            candidates.push(member);
        }

        let candidate_of = candidates_of_members(&target.candidates, previous);
        let mut leavers = ti_vec![None; previous.members.len()];
        for (index, member) in previous.indexed_members().iter_enumerated() {
            if candidate_of[index].is_none() {
                leavers[index] = Some(as_leaving(member));
            }
        }
        Self {
            candidates,
            candidate_of,
            leavers,
        }
    }

    /// The entry that a previous member has in the next assignment.
    fn entry_of(&self, index: MemberIndex) -> &Member {
        match self.candidate_of[index] {
            Some(candidate) => &self.candidates[candidate],
            None => self.leavers[index]
                .as_ref()
                .expect("a member that is no candidate is a leaver"),
        }
    }

    fn entry_of_mut(&mut self, index: MemberIndex) -> &mut Member {
        match self.candidate_of[index] {
            Some(candidate) => &mut self.candidates[candidate],
            None => self.leavers[index]
                .as_mut()
                .expect("a member that is no candidate is a leaver"),
        }
    }

    /// Writes a range into its members' lists. Ranges must be added in ascending order.
    fn add_range(&mut self, range: Range, step: Step, new_epoch: u64) {
        match step {
            Step::Unowned => {}
            Step::Reserved(target) => self.candidates[target].ranges.add_reserved(range),
            Step::Granted(target) => self.candidates[target].ranges.add_owned(range, new_epoch),
            Step::StillGranted { grant, next_owner } => {
                let owner = self.entry_of_mut(grant.owner());
                if grant.releasing {
                    owner.ranges.add_releasing(range, grant.epoch);
                } else {
                    owner.ranges.add_owned(range, grant.epoch);
                }
                if let Some(next_owner) = next_owner {
                    let owner_name = owner.name.clone();
                    self.candidates[next_owner]
                        .ranges
                        .add_incoming(range, owner_name);
                }
            }
        }
    }

    fn into_list(self) -> Vec<Member> {
        let mut members = Vec::from(self.candidates);
        let leavers = self.leavers.into_iter().flatten();
        members.extend(leavers.filter(|leaver| !leaver.ranges.is_empty()));
        sort_members(&mut members);
        members
    }
}

/// Copies a member without its ranges, which can be many.
fn without_ranges(member: &Member) -> Member {
    Member {
        name: member.name.clone(),
        uid: member.uid.clone(),
        address: member.address.clone(),
        zone: member.zone.clone(),
        ranges: Ranges::default(),
        ..*member
    }
}

fn as_leaving(member: &Member) -> Member {
    Member {
        leaving: true,
        draining: false,
        away: false,
        slot: None,
        ..without_ranges(member)
    }
}
