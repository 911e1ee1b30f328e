"""The published table."""

from __future__ import annotations

import json
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from ._ranges import TOP, Grant, Range, grant_at, position


def parse_grants(owns: dict[str, int]) -> tuple[Grant, ...]:
    return tuple(sorted(Grant(Range.parse(text), int(epoch)) for text, epoch in owns.items()))


@dataclass(frozen=True)
class Member:
    """A pod in the ring."""

    name: str
    uid: str
    address: str
    zone: str | None
    owns: tuple[Grant, ...]
    standby: tuple[Range, ...]


@dataclass(frozen=True)
class Route:
    """Where a key belongs. It has no shard under the Ring strategy, and at times no owner."""

    position: int
    shard: int | None
    owner: Member | None
    epoch: int | None


def _member(entry: dict[str, Any]) -> Member:
    owns, standby = parse_grants(entry.get("owns", {})), tuple(map(Range.parse, entry.get("standby", ())))
    return Member(entry["name"], entry["uid"], entry.get("address", ""), entry.get("zone"), owns, standby)


class Assignment:
    """The text of assignment.json, ready for lookups. Raises `ValueError` for any other text."""

    def __init__(self, text: str | bytes) -> None:
        try:
            table = json.loads(text)
            if table["format"] != 1:
                raise ValueError(f"the assignment has format {table['format']!r}, and this client reads 1")
            self.ring: str = table["ring"]
            self.generation: int = table["generation"]
            self.mode: str = table["mode"]
            self.hash: str = table["hash"]
            self.shards: int | None = table.get("shards")
            self.members = tuple(map(_member, table["members"]))
        except (KeyError, TypeError, AttributeError, json.JSONDecodeError) as error:
            raise ValueError(f"not an assignment: {type(error).__name__}: {error}") from error
        if self.hash not in ("xxh64", "md5"):
            raise ValueError(f"the assignment has the unknown hash {self.hash!r}")
        self._grants = sorted(grant for member in self.members for grant in member.owns)
        self._owners = {grant: member for member in self.members for grant in member.owns}
        for before, after in pairwise(self._grants):
            if after.range.start < before.range.end:
                raise ValueError(f"ranges overlap: {before.range} and {after.range}")

    def lookup(self, key: str | bytes) -> Route:
        """Finds a key's owner."""
        place = position(self.hash, key)
        shard = place * self.shards // TOP if self.shards else None
        if grant := grant_at(self._grants, place):
            return Route(place, shard, self._owners[grant], grant.epoch)
        return Route(place, shard, None, None)

    def standbys(self, key: str | bytes) -> list[Member]:
        """The members that would take a key over. It reads the whole table."""
        place = position(self.hash, key)
        return [member for member in self.members if any(place in part for part in member.standby)]
