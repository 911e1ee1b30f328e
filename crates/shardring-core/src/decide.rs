//! From one assignment and the present pods to the next assignment.

use std::time::Duration;

use crate::{
    Assignment, Cell, Grant, Member, Pod, Range, Room, Settings, Standbys, Tiling, Trouble, Wait,
    handoff::{Action, Standings},
    load::Survey,
    placement::{self, Layout, Turnover},
    range::{insert_joined, push_joined},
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

impl<'a> Previous<'a> {
    pub(crate) fn table(self) -> &'a Assignment {
        let (Self::Trusted(table) | Self::Doubtful(table)) = self;
        table
    }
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
    /// What is known of the load, where the ring has feedback.
    pub survey: Option<&'a Survey>,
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
            survey: None,
        }
    }
}

/// What to publish, and what else to do.
#[derive(Clone, Debug, Default)]
pub struct Decision {
    /// The next assignment, or `None` if the last one still stands.
    pub next: Option<Assignment>,
    /// What is amiss, the worst first.
    pub troubles: Vec<Trouble>,
    /// What is being waited for, the gravest first.
    pub waits: Vec<Wait>,
    /// What to do to Leases.
    pub actions: Vec<Action>,
    /// When to decide again if nothing happens before.
    pub wake_at: Option<Duration>,
}

/// Decides the assignment with every move made at once: the next one under Immediate handoff, and
/// under Exclusive the one that [`crate::handoff::Warden`] works towards.
pub fn decide(input: Input) -> Decision {
    decide_with(input, None)
}

/// With the standings of the workers' Leases, moves go only as far as those allow.
pub(crate) fn decide_with(input: Input, standings: Option<&Standings>) -> Decision {
    let (previous, trusted) = (input.previous.table(), matches!(input.previous, Previous::Trusted(_)));
    let cells = if input.settings.load.is_some() { rejoined(previous) } else { previous.cells() };
    let mut draft = Draft { input, previous, trusted, cells, standbys: previous.standbys() };
    let seats = roster::seats(input.pods, previous);

    // No report takes the room that members need.
    let placed = draft
        .placed(seats.clone())
        .or_else(|| draft.input.survey.take().and_then(|_| draft.placed(seats.clone())));
    let (Candidate { table: mut next, seats, layout }, trouble) = match placed {
        Some(candidate) if input.survey.is_some() && draft.input.survey.is_none() => {
            (candidate, Some(Trouble::NoRoomToLevel))
        }
        Some(candidate) => (candidate, seats.is_empty().then_some(Trouble::NoReadyPods)),
        None => draft.cramped(&seats),
    };
    if let Some(standings) = standings {
        next = standings.advance(&input, previous, &draft.cells, &seats, &layout, next);
    }
    let idle = next.shards.filter(|shards| seats.len() > shards.count() as usize);
    let troubles = trouble
        .into_iter()
        .chain(layout.trouble)
        .chain(idle.map(|shards| Trouble::MorePodsThanShards(seats.len(), shards)));
    Decision {
        troubles: troubles.collect(),
        next: (!trusted || next != *previous).then_some(Assignment { generation: input.generation, ..next }),
        ..Decision::default()
    }
}

/// The table's cells, where the pieces of one unit that one member owns all have their highest epoch.
fn rejoined(table: &Assignment) -> Tiling<Cell> {
    let cells = table.cells();
    let Some(units) = table.units() else { return cells };
    let owner = |cell: &Cell| {
        cell.grant.filter(|grant| !grant.releasing && cell.next.is_none()).map(|grant| grant.member)
    };
    let mut joined = Vec::new();
    for unit in cells
        .iter()
        .map(|(range, _)| (range.first(), units.ranges()[units.of(range.first())]))
        .filter(|(start, unit)| unit.first() < *start)
        .map(|(_, unit)| unit)
    {
        let (_, first) = cells.at(unit.first());
        if joined.last().is_none_or(|&(last, _)| last != unit)
            && cells.within(unit).all(|(_, cell)| owner(cell).is_some() && owner(cell) == owner(first))
        {
            joined.extend(
                cells
                    .within(unit)
                    .map(|(_, &cell)| (unit, cell))
                    .max_by_key(|(_, cell)| cell.grant.map(|grant| grant.epoch)),
            );
        }
    }
    let joined = Tiling::sparse(joined).expect("units do not overlap");
    cells.zip(&joined).map(|(range, &cell, joined)| (range, joined.unwrap_or(cell))).collect()
}

/// Writes what members have, or are to have, into their entries.
pub(crate) fn enter(members: &mut [Member], cells: impl Iterator<Item = (Range, Cell)>) {
    for (range, Cell { grant, next }) in cells {
        if let Some(Grant { member, epoch, releasing }) = grant {
            let ranges = &mut members[member].ranges;
            insert_joined(if releasing { &mut ranges.releasing } else { &mut ranges.owns }, range, epoch);
        }
        match (next, grant) {
            (Some(next), Some(grant)) => {
                let from = members[grant.member].name.clone();
                insert_joined(&mut members[next].ranges.incoming, range, from);
            }
            (Some(next), None) => push_joined(&mut members[next].ranges.held, range),
            (None, _) => {}
        }
    }
}

/// Makes candidate tables, which keep the old generation so that they compare with the old table.
struct Draft<'a> {
    input: Input<'a>,
    previous: &'a Assignment,
    trusted: bool,
    cells: Tiling<Cell>,
    standbys: Tiling<Standbys>,
}

struct Candidate<'a> {
    /// With every move made. Its members are the seats.
    table: Assignment,
    seats: Vec<Seat<'a>>,
    layout: Layout,
}

impl<'a> Draft<'a> {
    /// The table that the strategy wants for these seats, if it fits.
    fn placed(&self, seats: Vec<Seat<'a>>) -> Option<Candidate<'a>> {
        let Input { ring, settings, room, generation, .. } = self.input;
        let mut head = Assignment::empty(ring, settings, self.previous.generation);
        let layout =
            placement::place(&self.input, &seats, self.current(&seats), self.turnover(&seats, &head))?;
        head.report_seconds = settings.feedback().map(|load| load.seconds_for(seats.len()));
        head.splits = head.splits.map(|_| layout.splits.clone());
        let grows = self.input.survey.is_some() || seats.iter().any(|seat| seat.before.is_none());
        let room = if grows { room.for_growth() } else { room };
        Some(self.candidate(head, seats, layout)).filter(|candidate| room.holds(&candidate.table, generation))
    }

    /// The best that fits when not all does: members keep their old weights, and as many newcomers as
    /// possible join, the lightest first.
    fn cramped(&self, all: &[Seat<'a>]) -> (Candidate<'a>, Option<Trouble>) {
        let mut waiting: Vec<_> = (0..all.len()).filter(|&seat| all[seat].before.is_none()).collect();
        waiting.sort_by_key(|&seat| all[seat].weight.units());
        let admitting = |count: usize| -> Vec<_> {
            let mut seats: Vec<_> = all.iter().copied().map(Some).collect();
            waiting[count..].iter().for_each(|&seat| seats[seat] = None);
            let as_before = |seat: Seat<'_>| seat.before.map_or(seat.weight, |(_, member)| member.weight);
            seats.into_iter().flatten().map(|seat| Seat { weight: as_before(seat), ..seat }).collect()
        };
        let members = admitting(0);
        let Some(mut best) = self.placed(members.clone()) else {
            let head = Assignment { ring: self.input.ring.into(), ..self.previous.head() };
            let layout = placement::fail_over(&members, self.current(&members));
            return (self.candidate(head, members, layout), Some(Trouble::NoRoom));
        };
        let (mut fits, mut too_many) = (0, waiting.len() + 1);
        while too_many - fits > 1 {
            // One first: a full ring stays full, and a second decision then agrees with the first.
            let count = if fits == 0 { 1 } else { fits.midpoint(too_many) };
            match self.placed(admitting(count)) {
                Some(candidate) => (best, fits) = (candidate, count),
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
        let seat = |member: Option<usize>| seat_of[member?];
        Layout {
            owners: self.cells.map(|cell| seat(cell.next).or(seat(cell.grant.map(|grant| grant.member)))),
            standbys: self
                .standbys
                .map(|members| members.iter().filter_map(|&member| seat_of[member]).collect()),
            slots: seats.iter().map(|seat| seat.before.and_then(|(_, member)| member.slot)).collect(),
            failed_over: self.previous.failed_over,
            splits: self.previous.splits.clone().unwrap_or_default(),
            trouble: None,
        }
    }

    fn turnover(&self, seats: &[Seat], head: &Assignment) -> Turnover {
        let shape = |table: &Assignment| (table.strategy, table.shards, table.standbys);
        let as_before = |seat: &Seat| {
            seat.before.is_some_and(|(_, was)| {
                !was.leaving && was.weight == seat.weight && was.zone == seat.pod.zone
            })
        };
        if shape(head) != shape(self.previous) || !seats.iter().all(as_before) {
            Turnover::Other
        } else if seats.len() < self.previous.staying().count() || !self.trusted {
            Turnover::Losses
        } else {
            Turnover::None
        }
    }

    fn candidate(&self, head: Assignment, seats: Vec<Seat<'a>>, layout: Layout) -> Candidate<'a> {
        let member = |(seat, &slot): (&Seat, _)| Member {
            name: seat.pod.name.clone(),
            uid: seat.pod.uid.clone(),
            address: seat.pod.address.clone(),
            weight: seat.weight,
            zone: seat.pod.zone.clone(),
            slot,
            holding: seat.before.and_then(|(_, was)| was.holding),
            ..Member::default()
        };
        let mut members: Vec<_> = seats.iter().zip(&layout.slots).map(member).collect();
        let cells = self.cells.zip(&layout.owners).map(|(range, cell, owner)| {
            let grant = owner.map(|member| {
                let own = |grant: &Grant| seats[member].before.is_some_and(|(was, _)| was == grant.member);
                let kept = cell.grant.filter(|grant| self.trusted && !grant.releasing && own(grant));
                Grant {
                    member,
                    epoch: kept.map_or(self.input.generation, |grant| grant.epoch),
                    releasing: false,
                }
            });
            (range, Cell { grant, next: None })
        });
        enter(&mut members, cells);
        for (range, standbys) in layout.standbys.iter() {
            standbys.iter().for_each(|&seat| push_joined(&mut members[seat].ranges.standby, range));
        }
        Candidate { table: Assignment { members, failed_over: layout.failed_over, ..head }, seats, layout }
    }
}
