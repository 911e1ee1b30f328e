"""Keeps one call of the application's function running for each shard, from joining to leaving."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress

from ._agent import REQUEST_ERRORS, ByNumberClient, RefusedError
from ._clock import now
from ._reporter import Reporter
from ._session import Session, start_thread
from ._shard_progress import ShardCall, ShardProgress
from ._shards import Shard
from ._wakeup import Wakeup

# A wait does not count the time for which the machine is suspended, so none is longer than this.
LONGEST_WAIT_SECONDS = 1.0


class ShardRunner:
    """Starts the calls that `new_call` makes, and cancels them when the answer expires.

    It has its own thread, where neither the application nor a KeyboardInterrupt can disturb it.
    """

    def __init__(self, agent: str, new_call: Callable[[Shard, ShardProgress], ShardCall]) -> None:
        self._new_call = new_call
        self._wakeup = Wakeup()
        self._agent = ByNumberClient(agent, self._on_refused)
        self._progress = ShardProgress(self._on_call_started, self._on_call_ended)
        # A shard needs no warming, so a move to this pod goes ahead at once.
        self._session = Session(self._agent, lambda _: None, self._wakeup.send, self._progress)
        self._refusal: RefusedError | None = None
        self.stopping = False

    def start(self) -> Future[None]:
        """Joins the ring. The future is done when every call has ended and the pod has left."""
        finished: Future[None] = Future()
        start_thread("shardring-shards", lambda: self._run_and_resolve(finished))
        return finished

    def stop(self) -> None:
        """Begins to stop every shard and leave. Any thread or signal handler may call this."""
        self.stopping = True
        self._progress.begin_leaving()
        self._wakeup.send()

    def _on_refused(self, error: RefusedError) -> None:
        self._refusal = error
        self.stop()

    def _on_call_started(self) -> None:
        self._session.acknowledger.wake()

    def _on_call_ended(self) -> None:
        self._session.acknowledger.wake()
        self._wakeup.send()

    def _run_and_resolve(self, finished: Future[None]) -> None:
        try:
            self._run_session()
            self._leave()
        # The thread that waits for the future raises the exception again.
        except Exception as error:  # noqa: BLE001
            finished.set_exception(error)
        else:
            finished.set_result(None)

    def _run_session(self) -> None:
        ended = threading.Event()
        try:
            start_thread("shardring-report", Reporter(self._agent, self._progress, ended).run)
            self._session.start()
            # The session goes on while the calls stop, because the Lease must outlast them.
            while not self._progress.has_finished_leaving():
                self._follow_answer()
        finally:
            ended.set()
            self._session.end()

    def _follow_answer(self) -> None:
        """Cancels and starts calls as the latest answer demands, and waits for the next change."""
        began_at = now()
        answer = self._progress.answer
        self._progress.cancel_disallowed()
        for shard in self._progress.due_shards():
            self._start_call(shard)
            # Starting thousands of threads takes a while, and cancelling must not wait for it.
            if self.stopping or now() >= answer.deadline:
                return
        until_deadline = self._progress.next_deadline(after=began_at) - now()
        self._wakeup.wait(min(until_deadline, LONGEST_WAIT_SECONDS))

    def _start_call(self, shard: Shard) -> None:
        call = self._new_call(shard, self._progress)
        if not self._progress.begin_call(call):
            return
        try:
            call.start()
        except RuntimeError as error:
            # The process can start no more threads. It may be able to after the back-off.
            self._progress.end_call(call, error)

    def _leave(self) -> None:
        if self._refusal is None:
            self._agent.leave_for_good(self._progress.answer)
            return
        # The refusal is the error that the user needs to see.
        with suppress(*REQUEST_ERRORS):
            self._agent.post_leave()
        raise self._refusal
