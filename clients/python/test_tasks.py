"""Tests of `run_shards_async`."""

import asyncio
import threading
from contextvars import ContextVar

from shard_scenarios import Scenarios, ShardTest
from shardring import run_shards_async

CALLER = ContextVar("caller")


class Tasks(Scenarios, ShardTest):
    example = "example_asyncio.py"

    def setUp(self):
        super().setUp()
        self.stop = asyncio.Event()
        self.end_main = asyncio.Event()
        self.loop_started = threading.Event()

    def run_function(self):
        asyncio.run(self.main())

    async def main(self):
        self.loop = asyncio.get_running_loop()
        CALLER.set(self.loop)
        self.task = asyncio.create_task(
            run_shards_async(self.work, agent=self.address, stop=self.stop)
        )
        self.task.add_done_callback(lambda _: self.end_main.set())
        self.loop_started.set()
        await self.end_main.wait()
        if self.task.done() and not self.task.cancelled():
            self.task.result()

    def call_on_loop(self, callback):
        self.loop_started.wait()
        self.loop.call_soon_threadsafe(callback)

    def wait_for_loop_to_catch_up(self):
        asyncio.run_coroutine_threadsafe(asyncio.sleep(0), self.loop).result()

    def request_stop(self):
        self.call_on_loop(self.stop.set)

    async def work(self, shard):
        # The function runs on the caller's loop, and sees the caller's context variables.
        self.assertIs(CALLER.get(), asyncio.get_running_loop())
        if not self.begin_work(shard):
            return
        try:
            await asyncio.Event().wait()
        finally:
            self.record("cancelled", shard)
            while shard.number in self.slow:
                await asyncio.sleep(0.001)
            self.record("end", shard)

    def expect_the_clean_up_to_finish(self):
        """Checks that slow shard 0 is left to finish, and that only then the worker leaves."""
        self.wait_for_count("end ", 3)
        self.expect_count("/v1/leave", 0)
        self.slow.clear()
        self.wait_for_event("ended")
        self.assertLess(self.events.index("end 0/4"), self.events.index("/v1/leave {}"))
        self.assertEqual(self.log.lines, [])

    def test_repeated_cancellation_waits_for_the_clean_up(self):
        self.slow.add(0)
        self.start_owning_everything()
        self.call_on_loop(self.task.cancel)
        self.wait_for_event("cancelled 0/4")
        self.call_on_loop(self.task.cancel)
        self.expect_the_clean_up_to_finish()
        self.assertTrue(self.task.cancelled())

    def test_the_end_of_asyncio_run_does_not_cancel_a_task_twice(self):
        self.slow.add(0)
        self.start_owning_everything()
        self.call_on_loop(self.end_main.set)
        self.expect_the_clean_up_to_finish()

    def test_a_cancellation_of_the_functions_own_is_a_failure(self):
        self.failing[0] = asyncio.CancelledError()
        self.start_owning_everything()
        self.wait_for_log("shard 0 failed, and will start again in 0.2 s")

    def test_a_task_does_not_begin_if_the_answer_expired_while_the_loop_was_busy(self):
        self.start_shards()
        self.addCleanup(self.gate.set)
        self.wait_for_more_polls()
        self.call_on_loop(self.gate.wait)
        self.set_answer(1, owns={"-4": 1})
        self.wait_for_more_polls()

        self.silence_agent()
        self.skip_an_hour()
        self.gate.set()
        self.wait_for_loop_to_catch_up()
        self.assertEqual(self.count_events("start"), 0)

    def test_a_threading_event_is_refused(self):
        self.gate.set()
        with self.assertRaisesRegex(TypeError, "give an asyncio.Event"):
            asyncio.run(run_shards_async(self.work, agent=self.address, stop=self.gate))
