"""Waking a thread that waits for something to change."""

from contextlib import suppress
from queue import Empty, SimpleQueue


class Wakeup:
    """Wakes one thread. Several sends before it wakes count as one."""

    def __init__(self) -> None:
        # An Event would be simpler, but `send` may be called from a signal handler, where a
        # SimpleQueue is safe and an Event is not.
        self._queue: SimpleQueue[None] = SimpleQueue()

    def send(self) -> None:
        """Wakes the thread. Any thread or signal handler may call this."""
        self._queue.put(None)

    def wait(self, timeout: float) -> None:
        """Waits for a `send`, for at most this many seconds."""
        with suppress(Empty):
            self._queue.get(timeout=max(0, timeout))
            # Sends pile up while the thread is busy. The rest are discarded, until the queue
            # raises `Empty`.
            while True:
                self._queue.get_nowait()
