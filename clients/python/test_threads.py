"""Tests of `run_shards`."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

from shard_scenarios import Scenarios, ShardTest
from shardring import run_shards


class Threads(Scenarios, ShardTest):
    example = "example_threads.py"

    def setUp(self):
        super().setUp()
        self.stop = threading.Event()

    def run_function(self):
        run_shards(self.work, agent=self.address, stop=self.stop)

    def request_stop(self):
        self.stop.set()

    def work(self, shard, stop):
        if not self.begin_work(shard):
            return
        stop.wait()
        self.record("cancelled", shard)
        while shard.number in self.slow:
            time.sleep(0.001)
        self.record("end", shard)

    def test_a_thread_that_cannot_start_is_tried_again(self):
        no_threads = RuntimeError("can't start new thread")
        with patch("shardring._threads.start_thread", side_effect=no_threads):
            self.set_answer(1, owns={"-4": 1})
            self.start_shards()
            self.wait_for_log("in 0.1 s: RuntimeError: can't start new thread")
        self.wait_for_starts([0], count=4, epoch=1)

    def test_another_thread_needs_a_stop_event(self):
        with ThreadPoolExecutor() as pool:
            error = pool.submit(run_shards, self.work, agent=self.address).exception()
        self.assertIn("give run_shards a stop event", str(error))

    def test_an_async_function_is_refused(self):
        async def work(shard):
            self.record("start", shard)

        with self.assertRaisesRegex(TypeError, "run_shards_async"):
            run_shards(work, agent=self.address)
