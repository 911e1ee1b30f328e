"""Stopping on SIGTERM and Ctrl-C."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Python runs a signal handler only when the main thread is awake, and the system may wake another
# thread instead. So the main thread never waits for longer than this.
SIGNAL_CHECK_SECONDS = 0.1


def can_handle_signals() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def stopping_on_signals(stop: Callable[[], None]) -> Iterator[None]:
    """Calls `stop` on SIGTERM or SIGINT, and puts the previous handlers back at the end."""
    # `getsignal` gives `None` for a handler that was not set from Python.
    previous_term = signal.getsignal(signal.SIGTERM) or signal.SIG_DFL
    previous_int = signal.getsignal(signal.SIGINT) or signal.SIG_DFL

    def on_interrupt(*_: object) -> None:
        stop()
        # A second Ctrl-C gets a person out of a function that does not return.
        signal.signal(signal.SIGINT, previous_int)

    signal.signal(signal.SIGTERM, lambda *_: stop())
    signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous_term)
        signal.signal(signal.SIGINT, previous_int)
