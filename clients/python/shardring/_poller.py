"""Asks the agent for this pod's ranges, over and over.

The agent renews the pod's Lease only while it is being asked. The poller therefore has its own
thread, which no callback can block.
"""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable

from ._agent import RETRY_SECONDS, AgentClient
from ._progress import Awaited, SharedProgress

log = logging.getLogger("shardring")

# How long a callback may run before it is logged as slow.
SLOW_CALL_SECONDS = 30
# How often the poller checks whether a stalled call has returned.
STALL_CHECK_SECONDS = 0.05
# A call that returns within this time is not logged as stalled.
STALL_LOG_SECONDS = 0.25


class Poller:
    """Stores each answer in `progress` and then calls `on_answer`, until `ended` is set."""

    def __init__(
        self,
        agent: AgentClient,
        progress: SharedProgress,
        on_answer: Callable[[], None],
        ended: threading.Event,
    ) -> None:
        self._agent = agent
        self._progress = progress
        self._on_answer = on_answer
        self._ended = ended
        # The last call that was logged as slow, so that each is logged once.
        self._logged_slow_call: Awaited | None = None

    def run(self) -> None:
        previous_generation: int | None = None
        failing = False
        while not self._ended.is_set():
            try:
                if not failing:
                    self._leave_if_agent_is_stopping()
                answer = self._agent.ask(after=previous_generation)
            # Every exception is caught, because nothing would notice if this thread died.
            except Exception as error:  # noqa: BLE001
                if not failing and not self._ended.is_set():
                    log.warning("no answer from the agent: %s", error)
                # With no previous generation, the next request is not a long poll.
                previous_generation = None
                failing = True
                self._ended.wait(RETRY_SECONDS)
                continue
            previous_generation = answer.generation
            failing = False
            self._progress.set_answer(answer)
            self._on_answer()
            self._log_slow_call()
            self._wait_while_stalled()

    def _leave_if_agent_is_stopping(self) -> None:
        """Tells an agent that is shutting down that all work has stopped, if it has.

        `leave` makes every earlier answer invalid, including one that is still on its way. Posting
        it from this thread, between two requests, ensures that there is no such answer.
        """
        if self._progress.answer.agent_stopping and self._progress.is_idle():
            self._agent.post_leave()

    def _log_slow_call(self) -> None:
        call = self._progress.awaited_call()
        if call is None or call is self._logged_slow_call:
            return
        if call.elapsed() > SLOW_CALL_SECONDS:
            log.warning("%s has run for %d s", call.name, call.elapsed())
            self._logged_slow_call = call

    def _wait_while_stalled(self) -> None:
        """Delays the next request for as long as a callback is stalled.

        Asking would keep the pod in the ring, where it would get ranges that it cannot acquire.
        """
        logged = False
        while True:
            call = self._progress.stalled_call()
            if call is None:
                return
            if not logged and call.elapsed() > STALL_LOG_SECONDS:
                log.error("staying out of the ring until %s returns", call.name)
                logged = True
            has_ended = self._ended.wait(STALL_CHECK_SECONDS)
            if has_ended:
                return
