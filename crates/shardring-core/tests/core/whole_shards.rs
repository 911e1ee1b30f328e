//! Which numbered shards a pod's ranges amount to.

use std::collections::BTreeMap;

use shardring_core::{Range, Ranges, Shards};

#[test]
fn a_shard_counts_only_if_all_of_it_is_owned_and_has_the_highest_epoch_of_its_pieces() {
    let shards = Shards::try_from(5).unwrap();
    let middle_of = |number| {
        let range = shards.range(number);
        range.first().midpoint(range.last())
    };
    let ranges = Ranges {
        owns: BTreeMap::from([
            (Range::new(middle_of(0), middle_of(2)), 7),
            (Range::new(middle_of(2) + 1, middle_of(3)), 9),
            // One position of shard 3 is missing.
            (Range::new(middle_of(3) + 2, u64::MAX), 8),
        ]),
        ..Ranges::default()
    };

    let epochs = ranges.owned_shards(shards);

    assert_eq!(epochs, BTreeMap::from([(1, 7), (2, 9), (4, 8)]));
}
