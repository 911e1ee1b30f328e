"""The agent's latest answer, and how far the callbacks have got with it."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

from ._answer import Answer
from ._clock import now
from ._ranges import Grant, covers, overlaps, sorted_by_start, subtract_grants, subtract_ranges

DEFAULT_STALL_SECONDS = 300


@dataclass(frozen=True)
class Awaited:
    """A call of the application's that the client is waiting for."""

    # What the log calls it.
    name: str
    since: float

    def elapsed(self) -> float:
        return now() - self.since


@dataclass(frozen=True)
class Call(Awaited):
    """A call of `acquire` or `release` that has not returned."""

    callback: Literal["acquire", "release"]
    grant: Grant

    @classmethod
    def begin(cls, callback: Literal["acquire", "release"], grant: Grant) -> Call:
        return cls(f"{callback} of {grant.range}", now(), callback, grant)


class SharedProgress(Protocol):
    """What the threads that talk to the agent need to know of the application's work.

    `Progress` provides it for ranges, and describes the methods. `ShardProgress` provides it for
    shards.
    """

    answer: Answer

    def set_answer(self, answer: Answer) -> None: ...
    def is_idle(self) -> bool: ...
    def released_acknowledgement(self) -> dict[str, object] | None: ...
    def ready_for_requests(self) -> list[Grant]: ...
    def awaited_call(self) -> Awaited | None: ...
    def stalled_call(self) -> Awaited | None: ...


def acknowledgement_of(answer: Answer, in_use: Sequence[Grant]) -> dict[str, object] | None:
    """Returns the body to post to `released`, or `None` if there is nothing to acknowledge.

    The body covers the answer's releasing ranges, except where they are in use under any epoch.
    """
    releasing = [grant.range for grant in answer.releasing]
    stopped = subtract_ranges(releasing, [grant.range for grant in in_use])
    if not stopped:
        return None
    if stopped == releasing:
        # Without "ranges", the body acknowledges everything that the generation asked for.
        return {"generation": answer.generation}
    ranges = [str(key_range) for key_range in stopped]
    return {"generation": answer.generation, "ranges": ranges}


class Progress:
    """The state that the callbacks' thread shares with the two threads that talk to the agent.

    The public attributes are always replaced whole. They can therefore be read without the lock,
    so that `Worker.owns` never waits.
    """

    def __init__(self, stall_limit: float) -> None:
        self._lock = threading.Lock()
        self.answer = Answer()
        # The ranges whose `acquire` succeeded, and that are not queued for `release`, in order.
        self.acquired: Sequence[Grant] = ()
        self.running: Call | None = None
        # The ranges that are waiting for their call of `release`.
        self._release_queue: deque[Grant] = deque()
        # The ranges whose `release` raised. The work on them may still be going on, so they are
        # never acknowledged as released.
        self._failed_releases: list[Grant] = []
        # The seconds that a call may run for before the pod gives up its ranges.
        self._stall_limit = stall_limit

    def set_answer(self, answer: Answer) -> None:
        with self._lock:
            self.answer = answer

    def raise_stall_limit(self, at_least: float) -> None:
        """Makes the stall limit at least this many seconds. Only one thread may call this."""
        self._stall_limit = max(self._stall_limit, at_least)

    def begin_acquire(self, grant: Grant) -> bool:
        """Records that `acquire` is about to be called, and returns `True`.

        Returns `False` if the pod has lost any of the range meanwhile. The range may already have
        been acknowledged as released then, and work on it would run beside the next owner's.
        """
        with self._lock:
            if not covers(self.answer.owned_now(), [grant]):
                return False
            self.running = Call.begin("acquire", grant)
            return True

    def end_acquire(self, grant: Grant, *, succeeded: bool) -> None:
        """Records that `acquire` has returned or raised."""
        with self._lock:
            if succeeded:
                self.acquired = sorted_by_start([*self.acquired, grant])
            self.running = None

    def queue_releases(self, owned: Sequence[Grant]) -> None:
        """Queues for `release` everything that was acquired and is not in `owned`."""
        with self._lock:
            lost = subtract_grants(self.acquired, owned)
            self.acquired = subtract_grants(self.acquired, lost)
            self._release_queue.extend(lost)

    def begin_release(self) -> Grant | None:
        """Takes the next range from the queue, and records that `release` is about to be called.

        Returns `None` if the queue is empty.
        """
        with self._lock:
            if not self._release_queue:
                return None
            grant = self._release_queue.popleft()
            self.running = Call.begin("release", grant)
            return grant

    def end_release(self, grant: Grant, *, succeeded: bool) -> None:
        """Records that `release` has returned or raised."""
        with self._lock:
            if not succeeded:
                self._failed_releases.append(grant)
            self.running = None

    def is_idle(self) -> bool:
        """Returns whether the work on every range has stopped."""
        with self._lock:
            return not self._in_use()

    def released_acknowledgement(self) -> dict[str, object] | None:
        """Returns the body to post to `released`, or `None` if there is nothing to acknowledge.

        The body covers those of the answer's releasing ranges on which the work has stopped.
        """
        with self._lock:
            answer = self.answer
            in_use = self._in_use()
        return acknowledgement_of(answer, in_use)

    def ready_for_requests(self) -> list[Grant]:
        """Returns those of the answer's acquiring ranges that have been acquired."""
        with self._lock:
            acquiring = self.answer.acquiring
            acquired = self.acquired
        return subtract_grants(acquiring, subtract_grants(acquiring, acquired))

    def awaited_call(self) -> Call | None:
        """Returns the call that has been waited for longest, if there is any."""
        return self.running

    def stalled_call(self) -> Call | None:
        """Returns the running call if the pod should stay out of the ring until it returns.

        Callbacks run one at a time, so a pod that stayed in the ring during a hung call would be
        given ranges that it cannot acquire.
        """
        limit = self._stall_limit
        with self._lock:
            answer = self.answer
            running = self.running
            if running is None or not answer.exclusive:
                return None
            in_use = self._in_use()
        # No limit is needed here while the agent waits for the call, because the ring's
        # `releaseTimeoutSeconds` limits that wait.
        if answer.agent_stopping or overlaps(in_use, answer.releasing):
            return None
        # A pod that owns nothing of what it is working on has nothing to lose by staying out.
        if not overlaps(in_use, answer.owns):
            return running
        if running.callback == "release":
            # Giving up on a `release` lets the next owner start while it still runs. So a limit
            # that the application lowered, to catch a hung `acquire` sooner, does not apply.
            limit = max(limit, DEFAULT_STALL_SECONDS)
        if running.elapsed() > limit:
            return running
        return None

    def _in_use(self) -> list[Grant]:
        """Returns every range that the application may still be working on, in order.

        The caller must have the lock.
        """
        grants = [*self.acquired, *self._release_queue, *self._failed_releases]
        if self.running is not None:
            grants.append(self.running.grant)
        return sorted_by_start(grants)
