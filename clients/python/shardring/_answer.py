"""What the agent says about this pod, and how long that can be trusted."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ._clock import now
from ._ranges import Grant, Range, parse_grants

# An answer is treated as expired a tenth early, which leaves `release` time to stop the work.
USABLE_SHARE_OF_LIFETIME = 0.9


@dataclass(frozen=True)
class Answer:
    """One reply from GET /v1/assignment. `Answer()` means that there is no answer yet."""

    generation: int = 0
    hash: str = ""
    shards: int | None = None
    # The ranges that this pod may work on until the deadline.
    owns: Sequence[Grant] = ()
    # The ranges whose next owner is waiting for this pod to stop.
    releasing: Sequence[Grant] = ()
    # The ranges whose requests wait in the agent's proxy until they are acquired.
    acquiring: Sequence[Grant] = ()
    # The incoming ranges that `warm` should be called for.
    to_warm: Sequence[Range] = ()
    # Whether the ring uses Exclusive handoff.
    exclusive: bool = False
    # Whether the agent is shutting down, and waits for the work to stop.
    agent_stopping: bool = False
    # Whether the agent has understood that the application goes by shard number.
    by_number: bool = False
    # When the answer expires, on the clock of `now`.
    deadline: float = -math.inf

    @classmethod
    def parse(cls, body: dict[str, Any], sent_at: float) -> Answer:
        """Reads the reply to a request that was sent at `sent_at`.

        The answer's lifetime counts from then, because there is no knowing how long the reply took
        to arrive.
        """
        return cls(
            generation=body.get("generation", 0),
            hash=body.get("hash", ""),
            shards=body.get("shardCount"),
            owns=parse_grants(body.get("owns", {})),
            releasing=parse_grants(body.get("releasing", {})),
            acquiring=parse_grants(body.get("acquiring", {})),
            to_warm=_ranges_to_warm(body),
            exclusive=_is_exclusive(body),
            agent_stopping=body.get("stopping", False),
            by_number=body.get("byNumber", False),
            deadline=sent_at + _usable_seconds(body),
        )

    def owned_now(self) -> Sequence[Grant]:
        """Returns the ranges that this pod may work on: none, once the answer has expired."""
        if now() < self.deadline:
            return self.owns
        return ()


def _is_exclusive(body: dict[str, Any]) -> bool:
    return "validForMillis" in body


def _usable_seconds(body: dict[str, Any]) -> float:
    if not _is_exclusive(body):
        # An agent that restarts while the API server is down says nothing for the whole outage.
        # If an answer under Immediate handoff expired meanwhile, this pod would stop serving its
        # keys, and no other pod would take them over.
        return math.inf
    valid_for_millis: float = body["validForMillis"]
    return valid_for_millis * USABLE_SHARE_OF_LIFETIME / 1000


def _ranges_to_warm(body: dict[str, Any]) -> list[Range]:
    # An older agent does not send `warmupSeconds`. A move may then be waiting for `warm`, so only
    # an explicit zero turns warming off.
    if body.get("warmupSeconds") == 0:
        return []
    return sorted(Range.parse(text) for text in body.get("incoming", {}))
