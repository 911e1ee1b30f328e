"""The public `run_shards_async`, which runs a function as one asyncio task for each shard."""

from __future__ import annotations

import asyncio
import contextvars
from collections.abc import Awaitable, Callable
from contextlib import ExitStack
from functools import partial

from ._agent import DEFAULT_ADDRESS
from ._shard_progress import ShardCall, ShardProgress
from ._shard_runner import ShardRunner
from ._shards import Shard
from ._signals import SIGNAL_CHECK_SECONDS, can_handle_signals, stopping_on_signals

AsyncShardFunction = Callable[[Shard], Awaitable[object]]


async def run_shards_async(
    function: AsyncShardFunction, *, agent: str = DEFAULT_ADDRESS, stop: asyncio.Event | None = None
) -> None:
    """Runs `function(shard)` as a task on this loop, for each shard that this pod owns.

    The function should work until its task is cancelled. That happens when the shard is to move, or
    the pod's Lease is in doubt. A task is cancelled only once, so it may await as it cleans up.
    Under Exclusive handoff, the next owner starts only when the task has ended, or this pod has
    lost its Lease.

    A call that returns or raises before then has failed. It is logged, and made again after a
    pause that doubles from 0.1 to 30 seconds.

    This runs until SIGTERM or Ctrl-C. It then stops every shard, leaves the ring and returns. If it
    is cancelled, it does the same and then raises `CancelledError`.

    Args:
        function: Works on one shard. Two calls for the same shard never overlap in this process.
        agent: The address that the agent listens on.
        stop: An event to stop on instead of the signals, which are then left alone. They are also
            left alone on any thread but the main one.

    Raises:
        RefusedError: If the ring has no whole shards, or the agent is too old.
        OSError: If the agent cannot be told that the pod is leaving.
    """
    # Waiting for a `threading.Event` would block the whole loop.
    if stop is not None and not isinstance(stop, asyncio.Event):
        raise TypeError(f"stop is {stop!r}: give an asyncio.Event")
    stop_waiter = asyncio.create_task((stop or asyncio.Event()).wait())
    new_call = partial(TaskCall, function, contextvars.copy_context(), stop_waiter)
    runner = ShardRunner(agent, new_call)
    stop_waiter.add_done_callback(lambda _: runner.stop())
    with ExitStack() as cleanup:
        cleanup.callback(stop_waiter.cancel)
        if stop is None and can_handle_signals():
            cleanup.enter_context(stopping_on_signals(runner.stop))
        await _run_to_the_end(runner)


async def _run_to_the_end(runner: ShardRunner) -> None:
    """Runs the runner, and puts off any cancellation until every shard has stopped."""
    finished = asyncio.wrap_future(runner.start())
    cancellation = None
    while not finished.done():
        try:
            await asyncio.wait([finished], timeout=SIGNAL_CHECK_SECONDS)
        except asyncio.CancelledError as error:
            cancellation = error
            runner.stop()
    if cancellation is not None:
        raise cancellation from finished.exception()
    finished.result()


class TaskCall(ShardCall):
    """A call of the function as a task, on the loop of `stop_waiter` and in a copy of `context`."""

    def __init__(
        self,
        function: AsyncShardFunction,
        context: contextvars.Context,
        stop_waiter: asyncio.Task[object],
        shard: Shard,
        progress: ShardProgress,
    ) -> None:
        super().__init__(shard, progress)
        self._function = function
        self._context = context
        self._stop_waiter = stop_waiter
        self._loop = stop_waiter.get_loop()
        self._task: asyncio.Task[BaseException | None] | None = None

    def start(self) -> None:
        self._loop.call_soon_threadsafe(self._create_task, context=self._context)

    def cancel(self) -> None:
        self._loop.call_soon_threadsafe(self._cancel_task)

    def _create_task(self) -> None:
        self._task = self._loop.create_task(self._run(), name=f"shard-{self.shard.number}")
        # A `finally` in `_run` would miss a task that is cancelled before its first turn.
        self._task.add_done_callback(self._on_done)

    def _cancel_task(self) -> None:
        # When `asyncio.run` ends, it cancels every task, including this one and `stop_waiter`. A
        # second cancellation would interrupt the function's clean-up.
        if self._task is not None and not self._stop_waiter.cancelled():
            self._task.cancel()

    async def _run(self) -> BaseException | None:
        """Calls the function, and returns what it has raised."""
        try:
            if self.progress.may_run(self):
                await self._function(self.shard)
        # SystemExit would stop the whole loop. It counts as a failure, as it does in a thread.
        except (Exception, SystemExit) as error:  # noqa: BLE001
            return error
        return None

    def _on_done(self, task: asyncio.Task[BaseException | None]) -> None:
        if task.cancelled():
            self.progress.end_call(self, asyncio.CancelledError())
            return
        self.progress.end_call(self, task.exception() or task.result())
