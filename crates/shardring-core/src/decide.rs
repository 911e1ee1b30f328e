//! From one assignment and the present pods to the next assignment.

use crate::{
    Assignment, Member, Pod, Ranges, Room, Settings, Standbys, Tiling, Trouble,
    placement::{self, Layout, Turnover},
    roster::{self, Seat},
};

/// The table that a decision starts from.
#[derive(Clone, Copy, Debug)]
pub enum Previous<'a> {
    /// The last that was published.
    Trusted(&'a Assignment),
    /// A guess at it. Keys stay where it has them, but every range is granted anew.
    Doubtful(&'a Assignment),
}

/// Everything that a decision depends on.
#[derive(Clone, Copy, Debug)]
pub struct Input<'a> {
    /// The name of the ring.
    pub ring: &'a str,
    /// Its settings.
    pub settings: &'a Settings,
    /// The pods that it selects, in any order.
    pub pods: &'a [Pod],
    /// The table so far.
    pub previous: Previous<'a>,
    /// The generation of a changed table: above that of every table before it.
    pub generation: u64,
    /// How large the table may be.
    pub room: Room,
}

impl<'a> Input<'a> {
    /// The step that follows a table.
    pub fn after(previous: &'a Assignment, settings: &'a Settings, pods: &'a [Pod]) -> Self {
        Self {
            ring: &previous.ring,
            settings,
            pods,
            previous: Previous::Trusted(previous),
            generation: previous.generation.saturating_add(1),
            room: Room::KUBERNETES,
        }
    }
}

/// What to publish.
#[derive(Clone, Debug)]
pub struct Decision {
    /// The next assignment, or `None` if the last one still stands.
    pub next: Option<Assignment>,
    /// What is amiss, the worst first.
    pub troubles: Vec<Trouble>,
}

/// Decides the next assignment.
pub fn decide(input: Input) -> Decision {
    let (Previous::Trusted(previous) | Previous::Doubtful(previous)) = input.previous;
    let trusted = matches!(input.previous, Previous::Trusted(_));
    let draft = Draft { input, previous, trusted, grants: previous.grants(), standbys: previous.standbys() };
    let seats = roster::seats(input.pods, previous);

    let (next, trouble) = match draft.placed(&seats) {
        Some(next) => (next, seats.is_empty().then_some(Trouble::NoReadyPods)),
        None => draft.cramped(&seats),
    };
    let idle = next.shards.filter(|shards| next.members.len() > shards.count() as usize);
    let troubles =
        trouble.into_iter().chain(idle.map(|shards| Trouble::MorePodsThanShards(next.members.len(), shards)));
    Decision {
        troubles: troubles.collect(),
        next: (!trusted || next != *previous).then_some(Assignment { generation: input.generation, ..next }),
    }
}

/// Makes candidate tables, which keep the old generation so that they compare with the old table.
struct Draft<'a> {
    input: Input<'a>,
    previous: &'a Assignment,
    trusted: bool,
    grants: Tiling<Option<(usize, u64)>>,
    standbys: Tiling<Standbys>,
}

impl Draft<'_> {
    /// The table that the strategy wants for these seats, if it fits.
    fn placed(&self, seats: &[Seat]) -> Option<Assignment> {
        let Input { ring, settings, room, generation, .. } = self.input;
        let head = Assignment::empty(ring, settings, self.previous.generation);
        let layout =
            placement::place(settings, seats, self.current(seats), self.turnover(seats, &head), room)?;
        let table = self.table(head, seats, &layout);
        let room = if seats.iter().any(|seat| seat.before.is_none()) { room.for_growth() } else { room };
        room.holds(&table, generation).then_some(table)
    }

    /// The best that fits when not all does: members keep their old weights, and as many newcomers as
    /// possible join, the lightest first.
    fn cramped(&self, all: &[Seat]) -> (Assignment, Option<Trouble>) {
        let mut waiting: Vec<_> = (0..all.len()).filter(|&seat| all[seat].before.is_none()).collect();
        waiting.sort_by_key(|&seat| all[seat].weight.units());
        let admitting = |count: usize| -> Vec<_> {
            let mut seats: Vec<_> = all.iter().copied().map(Some).collect();
            waiting[count..].iter().for_each(|&seat| seats[seat] = None);
            let as_before = |seat: Seat<'_>| seat.before.map_or(seat.weight, |(_, member)| member.weight);
            seats.into_iter().flatten().map(|seat| Seat { weight: as_before(seat), ..seat }).collect()
        };
        let members = admitting(0);
        let Some(mut best) = self.placed(&members) else {
            let head = Assignment { ring: self.input.ring.into(), members: Vec::new(), ..*self.previous };
            let layout = placement::fail_over(&members, self.current(&members));
            return (self.table(head, &members, &layout), Some(Trouble::NoRoom));
        };
        let (mut fits, mut too_many) = (0, waiting.len() + 1);
        while too_many - fits > 1 {
            // One first: a full ring stays full, and a second decision then agrees with the first.
            let count = if fits == 0 { 1 } else { fits.midpoint(too_many) };
            match self.placed(&admitting(count)) {
                Some(table) => (best, fits) = (table, count),
                None => too_many = count,
            }
        }
        let reweighted =
            all.iter().filter(|seat| seat.before.is_some_and(|(_, member)| member.weight != seat.weight));
        let refused = reweighted.chain(waiting[fits..].iter().map(|&seat| &all[seat]));
        (best, Some(Trouble::NoRoomFor(refused.map(|seat| seat.pod.name.clone()).collect())))
    }

    /// The table so far, as far as it concerns these seats.
    fn current(&self, seats: &[Seat]) -> Layout {
        let seat_of = roster::seats_of_members(seats, self.previous);
        Layout {
            owners: self.grants.map(|grant| grant.and_then(|(member, _)| seat_of[member])),
            standbys: self
                .standbys
                .map(|members| members.iter().filter_map(|&member| seat_of[member]).collect()),
            slots: seats.iter().map(|seat| seat.before.and_then(|(_, member)| member.slot)).collect(),
            failed_over: self.previous.failed_over,
        }
    }

    fn turnover(&self, seats: &[Seat], head: &Assignment) -> Turnover {
        let shape = |table: &Assignment| (table.strategy, table.shards, table.standbys);
        let as_before = |seat: &Seat| {
            seat.before.is_some_and(|(_, was)| was.weight == seat.weight && was.zone == seat.pod.zone)
        };
        if shape(head) != shape(self.previous) || !seats.iter().all(as_before) {
            Turnover::Other
        } else if seats.len() < self.previous.members.len() || !self.trusted {
            Turnover::Losses
        } else {
            Turnover::None
        }
    }

    fn table(&self, head: Assignment, seats: &[Seat], layout: &Layout) -> Assignment {
        let grants: Tiling<_> = (self.grants.zip(&layout.owners))
            .map(|(range, grant, owner)| {
                let kept = |seat: usize| {
                    grant.filter(|(member, _)| {
                        self.trusted && seats[seat].before.is_some_and(|was| was.0 == *member)
                    })
                };
                (
                    range,
                    owner.map(|seat| (seat, kept(seat).map_or(self.input.generation, |(_, epoch)| epoch))),
                )
            })
            .collect();
        let mut ranges = vec![Ranges::default(); seats.len()];
        for (range, grant) in grants.iter() {
            if let Some((seat, epoch)) = *grant {
                ranges[seat].owns.insert(range, epoch);
            }
        }
        for (range, standbys) in layout.standbys.iter() {
            for &seat in standbys {
                let list = &mut ranges[seat].standby;
                match list.last_mut().and_then(|last| Some((last.join(range)?, last))) {
                    Some((joined, last)) => *last = joined,
                    None => list.push(range),
                }
            }
        }
        let members = seats.iter().zip(ranges).zip(&layout.slots).map(|((seat, ranges), &slot)| Member {
            name: seat.pod.name.clone(),
            uid: seat.pod.uid.clone(),
            address: seat.pod.address.clone(),
            weight: seat.weight,
            zone: seat.pod.zone.clone(),
            slot,
            ranges,
        });
        Assignment { members: members.collect(), failed_over: layout.failed_over, ..head }
    }
}
