//! Whether a table fits, decided before it is written.

use crate::{Assignment, Member};

const KIB: usize = 1024;
/// The head of the table, and the punctuation and field names of one member.
const HEAD: usize = 320;
const MEMBER: usize = 128;
/// Epochs count as at least this long, so that what fits does not depend on the cluster's age.
const EPOCH_DIGITS: usize = 10;

/// How large a table may be, in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Room {
    /// The whole table.
    pub table: usize,
    /// One member's ranges.
    pub part: usize,
}

impl Room {
    /// A ConfigMap holds 1 MiB, and a pod 256 KiB of annotations, which it shares with others.
    pub const KUBERNETES: Self = Self { table: 1000 * KIB, part: 192 * KIB };
    /// For tables that are never published: all that is quick to compute.
    pub const OFFLINE: Self = Self { table: 64 * KIB * KIB, part: 64 * KIB * KIB };

    /// The room for new members. The rest is kept for the pieces that a failover makes.
    pub(crate) fn for_growth(self) -> Self {
        Self { table: self.table / 16 * 15, ..self }
    }

    /// More tokens than this could not fit, however short their ranges.
    pub(crate) fn tokens(self) -> u128 {
        self.table as u128 / 16
    }

    pub(crate) fn holds(self, table: &Assignment, generation: u64) -> bool {
        let digits = EPOCH_DIGITS.max(generation.max(1).ilog10() as usize + 1);
        let mut size = HEAD;
        table.members.iter().all(|member| {
            let part = ranges_size(member, digits);
            let Member { name, uid, address, zone, .. } = member;
            size +=
                MEMBER + name.len() + uid.len() + address.len() + zone.as_ref().map_or(0, String::len) + part;
            size <= self.table && part <= self.part
        })
    }
}

fn ranges_size(member: &Member, epoch_digits: usize) -> usize {
    let owns = member.ranges.owns.keys().map(|range| range.text_length() + r#""":,"#.len() + epoch_digits);
    let standby = member.ranges.standby.iter().map(|range| range.text_length() + r#""","#.len());
    owns.chain(standby).sum()
}
