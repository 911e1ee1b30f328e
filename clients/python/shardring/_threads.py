"""The public `run_shards`, which runs a function in one thread for each shard."""

from __future__ import annotations

import inspect
import threading
from collections.abc import Callable
from concurrent.futures import wait
from functools import partial

from ._agent import DEFAULT_ADDRESS
from ._session import start_thread
from ._shard_progress import ShardCall, ShardProgress
from ._shard_runner import ShardRunner
from ._shards import Shard
from ._signals import SIGNAL_CHECK_SECONDS, can_handle_signals, stopping_on_signals

ShardFunction = Callable[[Shard, threading.Event], object]


def run_shards(
    function: ShardFunction, *, agent: str = DEFAULT_ADDRESS, stop: threading.Event | None = None
) -> None:
    """Calls `function(shard, stop)` in a new thread for each shard that this pod owns.

    The function should work until its `stop` event is set, and then return. That happens when the
    shard is to move, or the pod's Lease is in doubt. Under Exclusive handoff, the next owner starts
    only when the call has returned, or this pod has lost its Lease.

    A call that returns or raises before then has failed. It is logged, and made again after a
    pause that doubles from 0.1 to 30 seconds.

    This blocks until SIGTERM or Ctrl-C. It then stops every shard, leaves the ring and returns.

    Args:
        function: Works on one shard. Two calls for the same shard never overlap in this process.
        agent: The address that the agent listens on.
        stop: An event to stop on instead of the signals, which are then left alone. It is needed
            on any thread but the main one.

    Raises:
        RefusedError: If the ring has no whole shards, or the agent is too old.
        OSError: If the agent cannot be told that the pod is leaving.
    """
    if inspect.iscoroutinefunction(function):
        raise TypeError("the function is async: pass it to run_shards_async instead")
    runner = ShardRunner(agent, partial(ThreadCall, function))
    if stop is not None:
        _run_until(runner, stop)
        return
    if not can_handle_signals():
        raise ValueError("only the main thread can handle SIGTERM: give run_shards a stop event")
    with stopping_on_signals(runner.stop):
        _run_until(runner, stop=None)


def _run_until(runner: ShardRunner, stop: threading.Event | None) -> None:
    finished = runner.start()
    try:
        while not finished.done():
            if stop is not None and stop.is_set():
                runner.stop()
            wait([finished], SIGNAL_CHECK_SECONDS)
    finally:
        # A signal handler of the application's may have raised, as Python's does on Ctrl-C. The
        # shards are stopped before the exception goes on.
        if not runner.stopping:
            runner.stop()
            wait([finished])
    finished.result()


class ThreadCall(ShardCall):
    """A call of the function in its own thread."""

    def __init__(self, function: ShardFunction, shard: Shard, progress: ShardProgress) -> None:
        super().__init__(shard, progress)
        self._function = function
        self._stop = threading.Event()

    def start(self) -> None:
        start_thread(f"shard-{self.shard.number}", self._run)

    def cancel(self) -> None:
        self._stop.set()

    def _run(self) -> None:
        try:
            if self.progress.may_run(self):
                self._function(self.shard, self._stop)
        # Even SystemExit ends only this thread, so it is a failure like any other.
        except BaseException as error:  # noqa: BLE001
            self.progress.end_call(self, error)
        else:
            self.progress.end_call(self, None)
