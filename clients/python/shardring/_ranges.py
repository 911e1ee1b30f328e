"""Positions, ranges of positions, and grants of ranges.

The functions that search a list of grants or ranges need it to be sorted, with no overlaps.
"""

from __future__ import annotations

import hashlib
import re
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import xxhash

# A position is an unsigned 64-bit number.
KEY_SPACE_SIZE = 1 << 64
HEX_DIGITS = 16
RANGE_PATTERN = re.compile("([0-9a-f]{0,16})-([0-9a-f]{0,16})")


def position_of(hash_name: str, key: str | bytes) -> int:
    """Returns a key's position in the key space."""
    data = key.encode() if isinstance(key, str) else key
    if hash_name == "md5":
        # The first four bytes of the digest become the upper half of the position.
        digest = hashlib.md5(data, usedforsecurity=False).digest()
        return int.from_bytes(digest[:4], "little") << 32
    return xxhash.xxh64_intdigest(data)


def shard_of(position: int, shard_count: int) -> int:
    """Returns the shard of a position, when the key space is divided into equal shards."""
    return position * shard_count // KEY_SPACE_SIZE


def _parse_bound(digits: str) -> int:
    return int(digits.ljust(HEX_DIGITS, "0"), 16)


def _format_bound(bound: int) -> str:
    # The end of the key space wraps round to 0, which is written as an empty text.
    return f"{bound % KEY_SPACE_SIZE:0{HEX_DIGITS}x}".rstrip("0")


@dataclass(frozen=True, order=True)
class Range:
    """The positions from `start`, which is included, to `end`, which is excluded."""

    start: int
    end: int

    @classmethod
    def parse(cls, text: str) -> Range:
        """Reads a range as the assignment writes it, such as "4-48".

        Each bound is hexadecimal, without its trailing zeros. An empty end means the end of the
        key space. Raises `ValueError` for any other text.
        """
        match = RANGE_PATTERN.fullmatch(text)
        if match is not None:
            start_digits, end_digits = match.groups()
            start = _parse_bound(start_digits)
            end = _parse_bound(end_digits) if end_digits else KEY_SPACE_SIZE
            if start < end:
                return cls(start, end)
        raise ValueError(
            f"{text[:40]!r} is not a range: write start-end in lower-case hex, in order"
        )

    def __str__(self) -> str:
        return f"{_format_bound(self.start)}-{_format_bound(self.end)}"

    def __contains__(self, position: int) -> bool:
        return self.start <= position < self.end

    def shards(self, count: int) -> range:
        """Returns the numbers of the shards that this range touches, in a ring of `count`."""
        first = shard_of(self.start, count)
        last = shard_of(self.end - 1, count)
        return range(first, last + 1)


@dataclass(frozen=True, order=True)
class Grant:
    """A range that was given to a pod, with its epoch.

    A position's epoch rises whenever its owner changes, so storage can use it as a fencing token.
    """

    range: Range
    epoch: int


def parse_grants(epochs: dict[str, int]) -> tuple[Grant, ...]:
    """Reads a JSON object that maps ranges to their epochs, and returns the grants sorted."""
    grants = [Grant(Range.parse(text), int(epoch)) for text, epoch in epochs.items()]
    return tuple(sorted(grants))


def sorted_by_start(grants: Sequence[Grant]) -> list[Grant]:
    return sorted(grants, key=lambda grant: grant.range.start)


def _first_ending_after(grants: Sequence[Grant], position: int) -> int:
    """Returns the index of the first grant that contains a position or lies beyond it."""
    return bisect_left(grants, position + 1, key=lambda grant: grant.range.end)


def grant_at(grants: Sequence[Grant], position: int) -> Grant | None:
    """Returns the grant that contains a position, if there is one."""
    index = _first_ending_after(grants, position)
    if index < len(grants) and position in grants[index].range:
        return grants[index]
    return None


def subtract_grants(grants: Sequence[Grant], others: Sequence[Grant]) -> list[Grant]:
    """Returns what is left of `grants` without the positions that `others` have at the same epoch.

    A position that `others` have under another epoch stays, because that is a different grant:
    another pod may have owned the position between the two.
    """
    result = []
    for grant in grants:
        # Everything of the grant before `start` has been dealt with.
        start = grant.range.start
        end = grant.range.end
        nearby = others[_first_ending_after(others, start) : _first_ending_after(others, end) + 1]
        for other in nearby:
            if other.epoch != grant.epoch or other.range.start >= end:
                continue
            if other.range.start > start:
                result.append(Grant(Range(start, other.range.start), grant.epoch))
            start = other.range.end
        if start < end:
            result.append(Grant(Range(start, end), grant.epoch))
    return result


def subtract_ranges(ranges: Sequence[Range], others: Sequence[Range]) -> list[Range]:
    """Returns what is left of `ranges` without the positions of `others`."""
    remaining = subtract_grants(_under_one_epoch(ranges), _under_one_epoch(others))
    return [grant.range for grant in remaining]


def _under_one_epoch(ranges: Sequence[Range]) -> list[Grant]:
    return [Grant(key_range, 0) for key_range in ranges]


def grants_within(grants: Sequence[Grant], others: Sequence[Grant]) -> list[Grant]:
    """Returns the parts of `grants` whose positions `others` have under any epoch."""
    result = []
    for grant in grants:
        for other in others[_first_ending_after(others, grant.range.start) :]:
            if other.range.start >= grant.range.end:
                break
            start = max(grant.range.start, other.range.start)
            end = min(grant.range.end, other.range.end)
            result.append(Grant(Range(start, end), grant.epoch))
    return result


def covers(grants: Sequence[Grant], others: Sequence[Grant]) -> bool:
    """Returns whether `grants` have every position of `others`, under the same epoch."""
    return not subtract_grants(others, grants)


def overlaps(grants: Sequence[Grant], others: Sequence[Grant]) -> bool:
    """Returns whether the two lists share a position under the same epoch."""
    return subtract_grants(grants, others) != list(grants)
