"""Tells the agent about the shards that keep failing, so that they show in the ring's status."""

from __future__ import annotations

import logging
import math
import threading

from ._agent import AgentClient
from ._clock import now
from ._shard_progress import ShardProgress

log = logging.getLogger("shardring")

CHECK_SECONDS = 0.25
# An agent that restarts forgets the message, so it is sent again this often.
REPEAT_SECONDS = 5.0


class Reporter:
    """Posts `trouble` from its own thread, until `ended` is set."""

    def __init__(self, agent: AgentClient, progress: ShardProgress, ended: threading.Event) -> None:
        self._agent = agent
        self._progress = progress
        self._ended = ended
        self._posted: str | None = None
        # The first post is due even with no trouble, because the agent may still have a message
        # from a process that crashed.
        self._repeat_at = -math.inf

    def run(self) -> None:
        failing = False
        while not self._ended.wait(CHECK_SECONDS):
            try:
                self._post_if_due()
                failing = False
            # Every exception is caught, because nothing would notice if this thread died.
            except Exception as error:  # noqa: BLE001
                if not failing and not self._ended.is_set():
                    log.warning("cannot report to the agent, and will try again: %s", error)
                failing = True

    def _post_if_due(self) -> None:
        has_answered = self._progress.answer.by_number
        message = self._progress.trouble()
        is_due = message != self._posted or now() >= self._repeat_at
        if not has_answered or not is_due:
            return
        # A post that fails may have arrived all the same, so another is due whatever the message.
        self._repeat_at = -math.inf
        self._agent.post("trouble", {"message": message})
        self._posted = message
        self._repeat_at = math.inf if message is None else now() + REPEAT_SECONDS
