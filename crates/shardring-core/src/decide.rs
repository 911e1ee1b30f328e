//! From one assignment and the present pods to the next assignment.

use std::collections::HashMap;

use crate::{Assignment, Member, Ranges, Settings, Tiling, Weight, placement};

/// What is known of a pod that the ring selects.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Pod {
    /// Its name.
    pub name: String,
    /// Its UID.
    pub uid: String,
    /// Its IP address.
    pub address: String,
    /// Its capacity, relative to the others.
    pub weight: Weight,
    /// Whether it is Ready and, where the ring names a Service, among its endpoints.
    pub ready: bool,
    /// Whether it is being deleted.
    pub terminating: bool,
}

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
}

/// The next assignment, or `None` if the last one still stands.
pub fn decide(input: Input) -> Option<Assignment> {
    let (Previous::Trusted(previous) | Previous::Doubtful(previous)) = input.previous;
    let trusted = matches!(input.previous, Previous::Trusted(_));

    let mut pods: Vec<_> = input.pods.iter().filter(|pod| pod.ready && !pod.terminating).collect();
    pods.sort_unstable_by_key(|pod| (&pod.name, &pod.uid));
    let seats: HashMap<_, _> = pods.iter().enumerate().map(|(seat, pod)| (&pod.uid, seat)).collect();
    let seats: Vec<_> = previous.members.iter().map(|member| seats.get(&member.uid).copied()).collect();
    let grants = previous.grants().map(|grant| grant.and_then(|(index, epoch)| Some((seats[index]?, epoch))));

    let target = placement::place(input.settings, &pods, &grants.map(|grant| grant.map(|(seat, _)| seat)));
    let grants: Tiling<_> = grants
        .zip(&target)
        .map(|(range, &grant, &target)| match grant {
            Some((seat, _)) if trusted && target == Some(seat) => (range, grant),
            _ => (range, target.map(|seat| (seat, input.generation))),
        })
        .collect();

    let mut next = Assignment::empty(input.ring, input.settings, previous.generation);
    next.members.extend(pods.iter().map(|pod| Member {
        name: pod.name.clone(),
        uid: pod.uid.clone(),
        address: pod.address.clone(),
        weight: pod.weight,
        ranges: Ranges::default(),
    }));
    for (range, grant) in grants.iter() {
        if let Some((seat, epoch)) = *grant {
            next.members[seat].ranges.owns.insert(range, epoch);
        }
    }
    (!trusted || next != *previous).then_some(Assignment { generation: input.generation, ..next })
}
