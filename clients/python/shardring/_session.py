"""One stay in the ring, with the two threads that talk to the agent during it."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from ._acknowledger import Acknowledger
from ._agent import AgentClient
from ._poller import Poller
from ._progress import SharedProgress
from ._ranges import Range

ProgressType = TypeVar("ProgressType", bound=SharedProgress)


class Session(Generic[ProgressType]):
    """The poller, the acknowledger, and the progress that they share with the callbacks' thread.

    A worker normally runs only one session. It begins another after it has left the ring because
    `acquire` kept failing. `on_answer` is called after each answer, from the poller's thread.
    """

    def __init__(
        self,
        agent: AgentClient,
        warm: Callable[[Range], object],
        on_answer: Callable[[], None],
        progress: ProgressType,
    ) -> None:
        self._on_answer = on_answer
        self._ended = threading.Event()
        self.progress = progress
        self.acknowledger = Acknowledger(agent, self.progress, warm, self._ended)
        self._poller = Poller(agent, self.progress, self._announce_answer, self._ended)

    def start(self) -> None:
        start_thread("shardring-ask", self._poller.run)
        start_thread("shardring-acknowledge", self.acknowledger.run)

    def end(self) -> None:
        """Tells both threads to end, and does not wait for them."""
        self._ended.set()
        self.acknowledger.wake()

    def _announce_answer(self) -> None:
        self._on_answer()
        self.acknowledger.wake()


def start_thread(name: str, target: Callable[[], None]) -> None:
    thread = threading.Thread(target=target, name=name, daemon=True)
    thread.start()
