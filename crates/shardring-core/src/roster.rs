//! The pods of one decision, matched with the members of the table before it.

use std::collections::HashMap;

use crate::{Assignment, Member, Weight};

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
    /// The zone of its node.
    pub zone: Option<String>,
    /// Its number in its StatefulSet.
    pub ordinal: Option<u32>,
    /// Whether it is Ready and, where the ring names a Service, among its endpoints.
    pub ready: bool,
    /// Whether it is being deleted.
    pub terminating: bool,
}

impl Pod {
    /// A ready pod that exists only in a plan. A name such as `web-3` gives it that ordinal.
    pub fn named(name: &str) -> Self {
        // The five random characters that end a Deployment's pod name can all be digits.
        let suffix = name.rsplit_once('-').map(|(_, suffix)| suffix).filter(|suffix| suffix.len() < 5);
        let address = name.parse::<std::net::IpAddr>().map_or("", |_| name);
        Self {
            name: name.into(),
            uid: name.into(),
            address: address.into(),
            ordinal: suffix.and_then(|suffix| suffix.parse().ok()),
            ready: true,
            ..Self::default()
        }
    }

    /// Sorts `web-2` before `web-10`.
    pub fn natural_order(&self) -> (&str, usize, &str) {
        (self.name.trim_end_matches(|c: char| c.is_ascii_digit()), self.name.len(), &self.name)
    }
}

impl From<&Member> for Pod {
    fn from(Member { name, uid, address, weight, zone, .. }: &Member) -> Self {
        Self {
            uid: uid.clone(),
            address: address.clone(),
            weight: *weight,
            zone: zone.clone(),
            ..Self::named(name)
        }
    }
}

/// One pod's place in a decision.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Seat<'a> {
    pub pod: &'a Pod,
    /// The pod's own, unless the table has no room for that.
    pub weight: Weight,
    /// Its entry in the table so far, and where that is.
    pub before: Option<(usize, &'a Member)>,
}

/// The pods that can be members, by name.
pub(crate) fn seats<'a>(pods: &'a [Pod], previous: &'a Assignment) -> Vec<Seat<'a>> {
    let members: HashMap<_, _> =
        previous.members.iter().enumerate().map(|entry| (&entry.1.uid, entry)).collect();
    let seat = |pod: &'a Pod| Seat { pod, weight: pod.weight, before: members.get(&pod.uid).copied() };
    let mut seats: Vec<_> = pods.iter().filter(|pod| pod.ready && !pod.terminating).map(seat).collect();
    seats.sort_unstable_by_key(|seat| (&seat.pod.name, &seat.pod.uid));
    seats
}

/// For each member of the table so far, its seat.
pub(crate) fn seats_of_members(seats: &[Seat], previous: &Assignment) -> Vec<Option<usize>> {
    let mut of_member = vec![None; previous.members.len()];
    for (index, seat) in seats.iter().enumerate() {
        if let Some((member, _)) = seat.before {
            of_member[member] = Some(index);
        }
    }
    of_member
}
