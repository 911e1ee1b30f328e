"""Tells the agent which ranges are acquired, released and warm, and starts the calls of `warm`.

The acknowledger has its own thread, so that a slow callback for one range does not delay the moves
of the others.
"""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass

from ._agent import RETRY_SECONDS, AgentClient
from ._answer import Answer
from ._progress import SharedProgress
from ._ranges import Range
from ._warmer import Warmer

log = logging.getLogger("shardring")


@dataclass(frozen=True)
class Post:
    """An acknowledgement, and the answer that it is sent for."""

    answer: Answer
    body: object


class Acknowledger:
    """Posts whatever is new each time that it is woken, until `ended` is set."""

    def __init__(
        self,
        agent: AgentClient,
        progress: SharedProgress,
        warm: Callable[[Range], object],
        ended: threading.Event,
    ) -> None:
        self._agent = agent
        self._progress = progress
        self._ended = ended
        self._woken = threading.Event()
        self._warmer = Warmer(warm, on_done=self.wake)
        self._warming = True
        # The last post to each route that succeeded.
        self._last_posts: dict[str, Post] = {}

    def wake(self) -> None:
        """Makes the acknowledger check for something new to post. Any thread may call this."""
        self._woken.set()

    def stop_warming(self) -> None:
        """Stops calling and acknowledging `warm`. Any thread may call this."""
        self._warming = False

    def run(self) -> None:
        failing = False
        while True:
            timeout = RETRY_SECONDS if failing else None
            self._woken.wait(timeout)
            self._woken.clear()
            if self._ended.is_set():
                return
            try:
                self._acknowledge()
                failing = False
            # Every exception is caught, because nothing would notice if this thread died.
            except Exception as error:  # noqa: BLE001
                if not failing and not self._ended.is_set():
                    log.warning("cannot acknowledge to the agent, and will try again: %s", error)
                failing = True

    def _acknowledge(self) -> None:
        answer = self._progress.answer
        incoming = answer.to_warm if self._warming else ()
        # The calls of `warm` start first, so that a post that fails does not delay them.
        self._warmer.update(incoming, answer.generation)
        warm_generation = self._warmer.newest_warm_generation(incoming, answer.generation)

        released = self._progress.released_acknowledgement()
        if released is not None:
            self._post_once("released", Post(answer, released))
        ready = self._progress.ready_for_requests()
        if ready:
            owns = {str(grant.range): grant.epoch for grant in ready}
            self._post_once("acquired", Post(answer, {"owns": owns}))
        if warm_generation is not None:
            self._post_once("warm", Post(answer, {"generation": warm_generation}))

    def _post_once(self, route: str, post: Post) -> None:
        """Posts an acknowledgement, unless the same one was posted for this answer already."""
        previous = self._last_posts.get(route)
        # Two answers can be equal under Immediate handoff, where they have no deadline.
        if previous is not None and previous.answer is post.answer and previous.body == post.body:
            return
        self._agent.post(route, post.body)
        self._last_posts[route] = post
