"""Shards, and how they correspond to ranges."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ._ranges import KEY_SPACE_SIZE, Grant, Range


@dataclass(frozen=True)
class Shard:
    """A shard that this pod owns.

    Attributes:
        number: Which shard it is, from 0 to `count - 1`.
        count: How many shards the ring has.
        epoch: A number that rises whenever the shard changes owner, so storage can use it as a
            fencing token.
    """

    number: int
    count: int
    epoch: int


def range_of(number: int, count: int) -> Range:
    """Returns the positions of a shard."""
    return Range(_first_position(number, count), _first_position(number + 1, count))


def _first_position(number: int, count: int) -> int:
    # The division rounds up, because a position's shard is rounded down.
    return (number * KEY_SPACE_SIZE + count - 1) // count


def whole_shards(grants: Sequence[Grant], count: int) -> dict[int, Shard]:
    """Returns the shards of which the grants have every position, by number.

    A shard can be spread over several grants for a while after the ring's strategy has changed. It
    then has the highest of their epochs.
    """
    granted_positions: Counter[int] = Counter()
    epochs: dict[int, int] = {}
    shards = {}
    for grant in grants:
        for number in grant.range.shards(count):
            whole = range_of(number, count)
            start = max(whole.start, grant.range.start)
            end = min(whole.end, grant.range.end)
            granted_positions[number] += end - start
            epochs[number] = max(epochs.get(number, 0), grant.epoch)
            if granted_positions[number] == whole.end - whole.start:
                shards[number] = Shard(number, count, epochs[number])
    return shards
