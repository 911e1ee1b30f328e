"""Stopping on SIGTERM and Ctrl-C."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
# Python runs a signal handler only when the main thread is awake, and the system may wake another
# thread instead. So the main thread never waits for longer than this.
SIGNAL_CHECK_SECONDS = 0.1


def can_handle_signals() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def stopping_on_signals(stop: Callable[[], None]) -> Iterator[None]:
    """Calls `stop` on SIGTERM or SIGINT, and puts the previous handlers back at the end."""
    process_id = os.getpid()
    # `getsignal` gives `None` for a handler that was not set from Python.
    previous = {number: signal.getsignal(number) or signal.SIG_DFL for number in STOP_SIGNALS}

    def on_signal(number: int, _frame: object) -> None:
        received = signal.Signals(number)
        if os.getpid() != process_id:
            # A forked child inherits this handler but has no shards. If it ignored the signal,
            # `multiprocessing` could not terminate it.
            signal.signal(received, previous[received])
            signal.raise_signal(received)
            return
        stop()
        if received == signal.SIGINT:
            # A second Ctrl-C gets a person out of a function that does not return.
            signal.signal(received, previous[received])

    for number in STOP_SIGNALS:
        signal.signal(number, on_signal)
    try:
        yield
    finally:
        for number in STOP_SIGNALS:
            signal.signal(number, previous[number])
