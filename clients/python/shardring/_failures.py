"""When a shard whose function has failed is called again, and what is reported about it."""

from __future__ import annotations

import traceback
from collections.abc import Mapping
from dataclasses import dataclass

from ._clock import now

FIRST_DELAY_SECONDS = 0.1
LONGEST_DELAY_SECONDS = 30.0
# A call that has lasted this long makes up for the failures before it.
HEALTHY_SECONDS = 10.0
# A shard is reported when it has failed this many times in a row.
FAILURES_TO_REPORT = 5
# How much of an error's text goes into the report.
MAX_CAUSE_LENGTH = 200


@dataclass(frozen=True)
class Failures:
    """The failures in a row of one shard's function."""

    count: int
    last_cause: str
    # The seconds between the last failure and the next call.
    delay: float
    retry_at: float


def add_failure(previous: Failures | None, error: BaseException | None) -> Failures:
    """Counts a call that has just raised `error`, or has returned without being cancelled."""
    count = 1
    delay = FIRST_DELAY_SECONDS
    if previous is not None:
        count = previous.count + 1
        delay = min(2 * previous.delay, LONGEST_DELAY_SECONDS)
    return Failures(count, _describe(error), delay, retry_at=now() + delay)


def _describe(error: BaseException | None) -> str:
    if error is None:
        return "the function returned without being cancelled"
    text = "".join(traceback.format_exception_only(error)).strip()
    # A Python string can have lone surrogates, which the agent would refuse as invalid JSON.
    return text[:MAX_CAUSE_LENGTH].encode(errors="replace").decode()


def trouble_message(failures: Mapping[int, Failures]) -> str | None:
    """Returns the text for the ring's status, or `None` if no shard keeps failing."""
    failing = [number for number in failures if failures[number].count >= FAILURES_TO_REPORT]
    if not failing:
        return None
    first = min(failing)
    message = f"shard {first} keeps failing: {failures[first].last_cause}"
    if len(failing) > 1:
        message += f" ({len(failing)} shards are failing)"
    return message
