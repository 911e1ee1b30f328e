"""The public `Worker`, which calls the application as its pod gains and loses ranges."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence

from ._agent import DEFAULT_ADDRESS, REQUEST_ERRORS, AgentClient
from ._answer import Answer
from ._clock import now
from ._progress import DEFAULT_STALL_SECONDS, Progress
from ._ranges import Grant, Range, covers, grant_at, position_of, subtract_grants
from ._session import Session
from ._wakeup import Wakeup

log = logging.getLogger("shardring")

# The longest pause before an `acquire` that failed is called again.
ACQUIRE_RETRY_SECONDS = 1.0


def _do_nothing(_: object) -> None:
    """Is the default for a callback that the application does not give."""


class Worker:
    """Calls the application as its pod gains and loses ranges.

    The worker learns of them from the shardring agent, which runs in the same pod. `acquire` and
    `release` run one at a time, on the thread that called `run`. A slow call delays the calls after
    it, but not the renewal of the Lease or `owns`.

    Args:
        acquire: Starts work on a range. If it raises, it is called again.
        release: Stops work on a range, which may be only some of a range that was acquired. It
            must wait for the work in progress, because the range goes to another pod when it
            returns. The move waits for at most the ring's `releaseTimeoutSeconds`. If it raises,
            `run` releases the other ranges and then raises too.
        warm: Prepares for a range that is on its way to this pod, for example by filling a cache.
            It is used only if the ring sets `warmupSeconds`. It is called once for each range, in
            a new thread, and the move goes ahead when it returns or raises. If the range arrives
            first, `acquire` does not wait for it.
        agent: The address that the agent listens on.
        stall_seconds: How long `acquire` may hang, or keep failing, before the pod leaves the ring
            so that other pods get its ranges. The pod joins again when the hung call returns, or,
            after failures, when a fifth of this time has passed. It applies only under Exclusive
            handoff.
    """

    def __init__(
        self,
        acquire: Callable[[Grant], object] = _do_nothing,
        release: Callable[[Grant], object] = _do_nothing,
        warm: Callable[[Range], object] = _do_nothing,
        agent: str = DEFAULT_ADDRESS,
        *,
        stall_seconds: float = DEFAULT_STALL_SECONDS,
    ) -> None:
        # The comparison is written this way round so that it also refuses NaN.
        if not stall_seconds > 0:
            raise ValueError(
                f"stall_seconds is {stall_seconds}: give more than 0, or math.inf for no limit"
            )
        self._acquire = acquire
        self._release = release
        self._warm = warm
        self._agent = AgentClient(agent)
        self._stall_seconds = stall_seconds
        self._wakeup = Wakeup()
        self._stopping = False
        # This session is never started. It lets `owns` and `shards` be used before `run`.
        self._session = self._new_session()
        # When `acquire` began to fail, or `None` if it is not failing. It is cleared by a pass
        # over the owned ranges in which no `acquire` fails.
        self._failing_since: float | None = None

    def owns(self, key: str | bytes) -> Grant | None:
        """Returns the grant under which this pod may work on a key at this instant, or `None`.

        Store the grant's epoch with any write. Any thread may call this.
        """
        progress = self._session.progress
        answer = progress.answer
        position = position_of(answer.hash, key)
        acquired = grant_at(progress.acquired, position)
        if acquired is None:
            return None
        # The callbacks can lag behind the agent, so its latest answer must still give the key to
        # this pod, under the epoch that was acquired.
        owned = grant_at(answer.owned_now(), position)
        if owned is None or owned.epoch != acquired.epoch:
            return None
        return acquired

    def position(self, key: str | bytes) -> int:
        """Returns a key's position under the ring's hash.

        Use it in a callback to find the keys of a range: `worker.position(key) in grant.range`.

        Raises:
            RuntimeError: If the agent has not answered yet, so that the hash is not known.
        """
        hash_name = self._session.progress.answer.hash
        if not hash_name:
            raise RuntimeError("the ring's hash is not known until the agent has answered")
        return position_of(hash_name, key)

    @property
    def shards(self) -> int | None:
        """The ring's number of shards.

        It is `None` before the agent has first answered, and under the Ring strategy, which has no
        shards.
        """
        return self._session.progress.answer.shards

    def report_load(self, shards: Mapping[int, float]) -> None:
        """Reports the present load of each of this pod's shards, by shard number.

        The operator uses it to balance a ring that sets `spec.load`. This waits for the agent for
        up to 5 seconds.

        Raises:
            OSError: If the agent cannot be reached, or refuses the report.
        """
        self._agent.post("load", {"shards": dict(shards)})

    def stop(self) -> None:
        """Makes `run` release every range, leave the ring and return.

        This returns at once. Any thread or signal handler may call it.
        """
        self._stopping = True
        self._wakeup.send()

    def run(self) -> None:
        """Joins the ring, and calls the callbacks until `stop` is called."""
        while not self._stopping:
            self._run_session()
            # A session ends without `stop` only if `acquire` has been failing for too long.
            if not self._stopping:
                self._leave_for_a_while()
        self._agent.leave_for_good(self._session.progress.answer)

    def _new_session(self) -> Session[Progress]:
        return Session(self._agent, self._warm, self._wakeup.send, Progress(self._stall_seconds))

    def _run_session(self) -> None:
        """Follows the agent's answers until `stop`, or until `acquire` has failed for too long.

        Every range is released before this returns or raises.
        """
        session = self._new_session()
        # The previous session's ranges are invalid, but `position` and `shards` go on working.
        previous_answer = self._session.progress.answer
        session.progress.set_answer(Answer(hash=previous_answer.hash, shards=self.shards))
        self._session = session
        self._failing_since = None
        session.start()
        try:
            while not self._stopping and not self._has_failed_too_long():
                answer = session.progress.answer
                self._release_all_except(answer.owned_now())
                self._acquire_missing(answer)
                self._wait_for_change()
        finally:
            self._end_session()

    def _end_session(self) -> None:
        # The session's threads end last, because the Lease must last until the work has stopped.
        try:
            self._session.acknowledger.stop_warming()
            self._release_all_except(())
        finally:
            self._session.end()

    def _has_failed_too_long(self) -> bool:
        if self._failing_since is None:
            return False
        # Under Immediate handoff the pod has no Lease to give up, so leaving would move no range.
        if not self._session.progress.answer.exclusive:
            return False
        return now() - self._failing_since > self._stall_seconds

    def _leave_for_a_while(self) -> None:
        """Leaves the ring and waits, so that other pods get the ranges that this cannot acquire."""
        pause = self._stall_seconds / 5
        log.error(
            "acquire has failed for %g s: leaving the ring for %g s", self._stall_seconds, pause
        )
        try:
            self._agent.post_leave()
        except REQUEST_ERRORS as error:
            log.warning("cannot post leave, so the Lease has to run out: %s", error)
        rejoin_at = now() + pause
        while not self._stopping and now() < rejoin_at:
            self._wakeup.wait(rejoin_at - now())

    def _wait_for_change(self) -> None:
        """Waits until an answer arrives, the latest one expires, or a retry of `acquire` is due."""
        progress = self._session.progress
        timeout = ACQUIRE_RETRY_SECONDS
        if progress.acquired:
            until_expiry = progress.answer.deadline - now()
            timeout = min(timeout, until_expiry)
        self._wakeup.wait(timeout)

    def _release_all_except(self, owned: Sequence[Grant]) -> None:
        """Calls `release` for everything that was acquired and is not in `owned`.

        If one call raises, the other ranges are still released before this raises too. Otherwise
        the work on them would continue after the Lease had expired.
        """
        progress = self._session.progress
        progress.queue_releases(owned)
        first_error: Exception | None = None
        while grant := progress.begin_release():
            succeeded = False
            try:
                self._release(grant)
                succeeded = True
            except Exception as error:
                log.exception("cannot release %s", grant.range)
                if first_error is None:
                    first_error = error
            finally:
                progress.end_release(grant, succeeded=succeeded)
            self._session.acknowledger.wake()
        if first_error is not None:
            raise first_error

    def _acquire_missing(self, answer: Answer) -> None:
        """Calls `acquire` for each range that the answer gives this pod and is not yet acquired.

        This returns early if a newer answer takes a range away, because releasing comes first:
        another pod may be waiting for that range.
        """
        progress = self._session.progress
        any_failed = False
        missing = subtract_grants(answer.owned_now(), progress.acquired)
        for grant in missing:
            if self._stopping:
                return
            if progress.answer is not answer:
                answer = progress.answer
                if not covers(answer.owned_now(), progress.acquired):
                    return
            if not progress.begin_acquire(grant):
                return
            if not self._call_acquire(grant):
                any_failed = True
        if not any_failed:
            self._failing_since = None

    def _call_acquire(self, grant: Grant) -> bool:
        """Calls `acquire`, records the outcome, and returns whether it succeeded."""
        progress = self._session.progress
        started_at = now()
        succeeded = False
        try:
            self._acquire(grant)
            succeeded = True
            # A call that succeeds was not hung, however long it took. If the limit stayed below
            # that time, the pod would lose its ranges every time that it acquired them.
            progress.raise_stall_limit(2 * (now() - started_at))
        except Exception:
            log.exception("cannot acquire %s, and will try again", grant.range)
            if self._failing_since is None:
                self._failing_since = started_at
        finally:
            progress.end_acquire(grant, succeeded=succeeded)
        self._session.acknowledger.wake()
        return succeeded
