"""The agent's latest answer, and the calls of the shard function that are running under it.

The rules for starting, cancelling and acknowledging a shard are all here, and are the same for
threads and for asyncio.
"""

from __future__ import annotations

import logging
import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

from ._answer import Answer
from ._clock import now
from ._failures import HEALTHY_SECONDS, Failures, add_failure, trouble_message
from ._progress import DEFAULT_STALL_SECONDS, Awaited, acknowledgement_of
from ._ranges import Grant, grants_within, overlaps, sorted_by_start
from ._shards import Shard, range_of, whole_shards

log = logging.getLogger("shardring")


class ShardCall(ABC):
    """One call of the application's function. Subclasses run it as a thread or as a task."""

    def __init__(self, shard: Shard, progress: ShardProgress) -> None:
        self.shard = shard
        self.progress = progress
        self.started_at = now()
        # This is set just before the function is called.
        self.has_started = False
        # This is set when the call is cancelled.
        self.awaited: Awaited | None = None

    @abstractmethod
    def start(self) -> None:
        """Calls the function in the background, if `may_run` allows it, and then `end_call`."""

    @abstractmethod
    def cancel(self) -> None:
        """Tells the function to return. It is called once at most, and possibly before `start`."""


class ShardProgress:
    """The state that the calls share with the client's threads. Any thread may use it.

    `on_call_started` and `on_call_ended` are called for each call, from the thread that it runs on.
    """

    def __init__(
        self, on_call_started: Callable[[], None], on_call_ended: Callable[[], None]
    ) -> None:
        self._on_call_started = on_call_started
        self._on_call_ended = on_call_ended
        self._lock = threading.Lock()
        self.answer = Answer()
        self._leaving = False
        # The three dictionaries are keyed by shard number. This one has the answer's whole shards.
        self._owned: dict[int, Shard] = {}
        # The calls that have not ended, whether or not they are cancelled.
        self._calls: dict[int, ShardCall] = {}
        self._failures: dict[int, Failures] = {}

    def set_answer(self, answer: Answer) -> None:
        """Stores an answer, and cancels the calls that it does not allow."""
        owned = whole_shards(answer.owns, answer.shards) if answer.shards else {}
        with self._lock:
            for number in list(self._failures):
                if owned.get(number) != self._owned.get(number):
                    del self._failures[number]
            self.answer = answer
            self._owned = owned
        self.cancel_disallowed()

    def begin_leaving(self) -> None:
        """Allows no more calls. `cancel_disallowed` then cancels those that are running.

        This takes no lock, so that a signal handler may call it.
        """
        self._leaving = True

    def has_finished_leaving(self) -> bool:
        return self._leaving and self.is_idle()

    def is_idle(self) -> bool:
        """Returns whether every call has ended."""
        with self._lock:
            return not self._calls

    def cancel_disallowed(self) -> None:
        """Cancels the calls of the shards that this pod may no longer work on."""
        with self._lock:
            for call in self._calls.values():
                if not self._allows(call.shard):
                    self._cancel(call)

    def due_shards(self) -> list[Shard]:
        """Returns the shards whose function should be called now."""
        with self._lock:
            return [shard for shard in self._owned.values() if self._is_due(shard)]

    def begin_call(self, call: ShardCall) -> bool:
        """Records that a call is about to start, or returns `False` if it is no longer due.

        The check and the record are one step. Otherwise the shard could be acknowledged as
        released between the two, and the call would run beside the next owner's.
        """
        with self._lock:
            if not self._is_due(call.shard):
                return False
            self._calls[call.shard.number] = call
            return True

    def may_run(self, call: ShardCall) -> bool:
        """Makes the last check before the function is called, from the call's thread or task.

        An answer can expire while a task waits for its first turn on a busy event loop.
        """
        with self._lock:
            if not self._allows(call.shard):
                self._cancel(call)
            if call.awaited is not None:
                return False
            call.has_started = True
        self._on_call_started()
        return True

    def end_call(self, call: ShardCall, error: BaseException | None) -> None:
        """Records that a call has returned, or has raised `error`."""
        number = call.shard.number
        failures = None
        with self._lock:
            self._forget_failures_if_healthy(call)
            del self._calls[number]
            if call.awaited is None and self._allows(call.shard):
                failures = add_failure(self._failures.get(number), error)
                self._failures[number] = failures
        if failures is not None:
            log.error(
                "shard %d failed, and will start again in %g s: %s",
                number,
                failures.delay,
                failures.last_cause,
                exc_info=error,
            )
        elif isinstance(error, Exception):
            log.warning("shard %d raised an exception as it stopped", number, exc_info=error)
        self._on_call_ended()

    def next_deadline(self, after: float) -> float:
        """Returns the first time since `after` at which the answer expires or a back-off ends."""
        with self._lock:
            times = [failures.retry_at for failures in self._failures.values()]
            times.append(self.answer.deadline)
        return min((time for time in times if time > after), default=math.inf)

    def trouble(self) -> str | None:
        """Returns the message about the shards that keep failing, if any do."""
        with self._lock:
            for number in self._failures.keys() & self._calls.keys():
                self._forget_failures_if_healthy(self._calls[number])
            return trouble_message(self._failures)

    def released_acknowledgement(self) -> dict[str, object] | None:
        """Returns the body to post to `released`, which leaves out every shard that has a call."""
        with self._lock:
            answer = self.answer
            if not answer.releasing:
                return None
            in_use = _grants_of(self._calls.values())
        return acknowledgement_of(answer, in_use)

    def ready_for_requests(self) -> list[Grant]:
        """Returns those of the answer's acquiring ranges whose shards have been started."""
        with self._lock:
            acquiring = self.answer.acquiring
            if not acquiring:
                return []
            calls = [call for call in self._calls.values() if self._is_working(call)]
        # A shard in several pieces has only the highest of their epochs, so epochs are not
        # compared. A call under an earlier epoch does not count as working.
        return grants_within(acquiring, _grants_of(calls))

    def awaited_call(self) -> Awaited | None:
        """Returns the call that was cancelled longest ago and has not ended, if there is one."""
        with self._lock:
            cancelled = [call.awaited for call in self._calls.values() if call.awaited]
        return min(cancelled, key=lambda awaited: awaited.since, default=None)

    def stalled_call(self) -> Awaited | None:
        """Returns a cancelled call if the pod should stay out of the ring until it returns.

        A pod that stayed in the ring would be given that shard again, and could not start it.
        """
        awaited = self.awaited_call()
        with self._lock:
            answer = self.answer
            if awaited is None or not answer.exclusive:
                return None
            in_use = _grants_of(self._calls.values())
        # While a move waits for a call, the ring's `releaseTimeoutSeconds` is the limit.
        if answer.agent_stopping or overlaps(in_use, answer.releasing):
            return None
        # A pod that has lost its Lease has nothing to lose by staying out.
        if not answer.owns or awaited.elapsed() > DEFAULT_STALL_SECONDS:
            return awaited
        return None

    # The caller of each method below must have the lock.

    def _allows(self, shard: Shard) -> bool:
        """Returns whether this pod may work on a shard, with this count and epoch, right now."""
        if self._leaving or now() >= self.answer.deadline:
            return False
        return self._owned.get(shard.number) == shard

    def _is_working(self, call: ShardCall) -> bool:
        return call.has_started and call.awaited is None and self._allows(call.shard)

    def _is_due(self, shard: Shard) -> bool:
        if shard.number in self._calls or not self._allows(shard):
            return False
        # A number means other keys under another count, so all the calls under the previous count
        # must end first. That keeps every call at the same count, and one of them speaks for all.
        other_call = next(iter(self._calls.values()), None)
        if other_call is not None and other_call.shard.count != shard.count:
            return False
        failures = self._failures.get(shard.number)
        return failures is None or now() >= failures.retry_at

    def _cancel(self, call: ShardCall) -> None:
        if call.awaited is not None:
            return
        call.awaited = Awaited(f"the cancelled call of shard {call.shard.number}", now())
        call.cancel()

    def _forget_failures_if_healthy(self, call: ShardCall) -> None:
        if now() - call.started_at >= HEALTHY_SECONDS:
            self._failures.pop(call.shard.number, None)


def _grants_of(calls: Iterable[ShardCall]) -> list[Grant]:
    shards = [call.shard for call in calls]
    grants = [Grant(range_of(shard.number, shard.count), shard.epoch) for shard in shards]
    return sorted_by_start(grants)
