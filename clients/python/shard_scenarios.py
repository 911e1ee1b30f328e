"""The tests that `run_shards` and `run_shards_async` must both pass.

Unless a test says otherwise the ring has four shards, whose ranges are "-4", "4-8", "8-c" and "c-".
"""

import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path
from unittest.mock import patch

from fake_agent import WAIT_TIMEOUT_SECONDS, AgentTest
from shardring import RefusedError
from shardring._clock import now


def trouble_post(message):
    return "/v1/trouble " + json.dumps({"message": message})


class ShardTest(AgentTest):
    """The base of the tests that run a shard function against a `FakeAgent`.

    A subclass has `run_function`, `request_stop` and `example`. Its function records events such as
    "start 1/4 epoch 7", "cancelled 1/4" and "end 1/4".
    """

    def setUp(self):
        super().setUp()
        # The numbers of the shards whose calls do not return when they are cancelled.
        self.slow = set()
        # The shards whose calls fail at once, each with what it raises, or `None` to return.
        self.failing = {}

    def set_answer(self, generation, **fields):
        super().set_answer(generation, **{"byNumber": True, "shardCount": 4, **fields})

    def set_immediate_answer(self, count, owns):
        self.answer = {"generation": count, "byNumber": True, "shardCount": count, "owns": owns}

    def start_shards(self):
        threading.Thread(target=self._run_shards, daemon=True).start()
        self.addCleanup(self.stop_shards)

    def start_owning_everything(self):
        self.set_answer(1, owns={"-": 1})
        self.start_shards()
        self.wait_for_starts(range(4), count=4, epoch=1)

    def _run_shards(self):
        try:
            self.run_function()
        except (RefusedError, OSError) as error:
            self.events.append(f"raised {type(error).__name__}: {error}")
        self.events.append("ended")

    def stop_shards(self):
        self.slow.clear()
        if "ended" not in self.events:
            self.request_stop()
        self.wait_for_event("ended")

    def record(self, what, shard):
        self.events.append(f"{what} {shard.number}/{shard.count}")

    def begin_work(self, shard):
        """Records a start, and returns whether the call should go on until it is cancelled."""
        error = self.failing.get(shard.number, False)
        self.events.append(f"start {shard.number}/{shard.count} epoch {shard.epoch}")
        if error:
            raise error
        return error is not None

    def wait_for_starts(self, numbers, count, epoch):
        for number in numbers:
            self.wait_for_event(f"start {number}/{count} epoch {epoch}")

    def wait_for_count(self, prefix, count):
        self.wait_until(f"{count} of {prefix}", lambda: self.count_events(prefix) >= count)

    def patch_constant(self, name, value):
        patcher = patch(f"shardring.{name}", value)
        patcher.start()
        self.addCleanup(patcher.stop)

    def skip_an_hour(self):
        self.patch_constant("_shard_progress.now", lambda: now() + 3600)

    def start_example(self):
        example = subprocess.Popen(
            [sys.executable, "-B", Path(__file__).with_name(self.example)],
            env={**os.environ, "SHARDRING_AGENT": self.address},
            stderr=subprocess.PIPE,
            text=True,
        )
        self.addCleanup(example.communicate)
        self.addCleanup(example.kill)
        return example

    def silence_agent(self):
        self.replies["/v1/assignment"] = (503, {"error": "not now"})
        self.wait_for_log("no answer from the agent")


class Scenarios:
    """Is mixed into each subclass of `ShardTest`."""

    def test_a_shard_is_acknowledged_only_when_its_call_has_returned(self):
        self.slow.add(2)
        self.start_owning_everything()
        self.set_answer(2, owns={"-8": 1, "c-": 1}, releasing={"8-c": 1})
        self.wait_for_event("cancelled 2/4")
        self.expect_count("/v1/released", 0)

        self.slow.clear()
        self.wait_for_event('/v1/released {"generation": 2}')
        self.assertEqual(self.header_values, {"true"})
        self.assertEqual(self.by_number_values, {"true"})

    def test_a_shard_that_is_awaited_is_posted_once_its_function_has_started(self):
        self.slow.add(0)
        self.set_answer(1, owns={"-4": 1, "c-": 1})
        self.start_shards()
        self.wait_for_starts([0, 3], count=4, epoch=1)
        self.expect_count("/v1/acquired", 0)

        # Shard 0 cannot start again until its previous call has returned. Shard 1 is in two pieces.
        self.set_answer(3, owns={"-6": 2, "6-8": 3, "c-": 1}, acquiring={"-6": 2, "6-8": 3})
        self.wait_for_event('/v1/acquired {"owns": {"4-6": 2, "6-8": 3}}')
        self.expect_count('/v1/acquired {"owns": {"-4"', 0)

        # No further answer is needed.
        self.silence_agent()
        self.slow.clear()
        self.wait_for_event('/v1/acquired {"owns": {"-4": 2, "4-6": 2, "6-8": 3}}')

    def test_a_slow_shard_delays_no_other(self):
        self.slow.add(0)
        self.set_answer(1, owns={"-8": 1})
        self.start_shards()
        self.wait_for_starts([0, 1], count=4, epoch=1)

        self.set_answer(2, owns={"c-": 2}, releasing={"-8": 1})
        self.wait_for_event('/v1/released {"generation": 2, "ranges": ["4-8"]}')
        self.wait_for_starts([3], count=4, epoch=2)
        self.expect_count("end 0/4", 0)

    def test_shards_that_stay_go_on_when_their_range_is_cut_and_joined(self):
        self.start_owning_everything()
        self.set_answer(2, owns={"-2": 1, "2-c": 1, "c-": 1})
        self.wait_for_more_polls()
        self.set_answer(3, owns={"-c": 1}, releasing={"c-": 1})
        self.wait_for_event('/v1/released {"generation": 3}')
        self.expect_count("cancelled", 1)
        self.expect_count("start", 4)

    def test_a_shard_runs_only_while_all_of_it_is_owned(self):
        self.slow.add(0)
        self.set_answer(1, owns={"-1": 3, "1-2": 9, "2-6": 5})
        self.start_shards()
        self.wait_for_starts([0], count=4, epoch=9)
        self.expect_count("start", 1)

        # Even a small part of the shard has to wait for the call.
        self.set_answer(2, owns={"1-2": 9, "2-6": 5}, releasing={"-1": 3})
        self.wait_for_event("cancelled 0/4")
        self.expect_count("/v1/released", 0)

    def test_bounds_and_epochs_are_exact_with_three_shards(self):
        epoch = 1763596440927791001
        middle = "5555555555555556-aaaaaaaaaaaaaaab"
        self.slow.add(0)
        self.set_answer(1, shardCount=3, owns={"-aaaaaaaaaaaaaaab": epoch})
        self.start_shards()
        self.wait_for_starts([0, 1], count=3, epoch=epoch)
        self.expect_count("start", 2)

        self.set_answer(2, shardCount=3, releasing={"-aaaaaaaaaaaaaaab": epoch})
        self.wait_for_event(f'/v1/released {{"generation": 2, "ranges": ["{middle}"]}}')

    def test_a_shard_that_comes_back_waits_for_its_previous_call(self):
        self.slow.add(0)
        self.start_owning_everything()
        self.set_answer(5, owns={"-": 5})
        self.wait_for_starts([1, 2, 3], count=4, epoch=5)
        self.expect_count("start 0/4", 1)

        self.slow.clear()
        self.wait_for_starts([0], count=4, epoch=5)

    def test_a_new_count_waits_for_every_call_under_the_previous_one(self):
        self.slow.add(1)
        self.set_immediate_answer(2, owns={"-": 1})
        self.start_shards()
        self.wait_for_starts([0, 1], count=2, epoch=1)

        self.set_immediate_answer(4, owns={"-": 1})
        self.wait_for_event("end 0/2")
        self.expect_count("start", 2)
        self.slow.clear()
        self.wait_for_starts(range(4), count=4, epoch=1)

    def test_calls_are_cancelled_when_the_answer_expires(self):
        self.start_owning_everything()
        self.set_answer(1, owns={"-": 1}, validForMillis=500)
        self.wait_for_more_polls()
        self.silence_agent()
        self.wait_for_count("end ", 4)

        self.set_answer(2, owns={"-": 2})
        self.replies.clear()
        self.wait_for_starts(range(4), count=4, epoch=2)

    def test_a_back_off_that_outlasts_the_answer_starts_nothing(self):
        self.patch_constant("_failures.FIRST_DELAY_SECONDS", 1000)
        self.failing[0] = None
        self.start_owning_everything()
        self.wait_for_log("shard 0 failed")
        self.silence_agent()

        # The process wakes up an hour later, when the back-off and the answer have both run out.
        self.skip_an_hour()
        self.wait_for_count("end ", 3)
        self.stop_shards()
        self.assertEqual(self.count_events("start"), 4)

    def test_a_pod_without_a_lease_stays_out_until_its_calls_have_returned(self):
        self.slow.add(0)
        self.start_owning_everything()
        self.set_answer(2, validForMillis=0)
        self.wait_for_log("staying out of the ring until the cancelled call of shard 0 returns")
        self.wait_for_polling_to_stop()

        self.set_answer(3, owns={"-": 3})
        self.slow.clear()
        self.wait_for_starts(range(4), count=4, epoch=3)

    def test_every_kind_of_failure_is_logged_and_tried_again(self):
        self.failing = {0: None, 1: ValueError("no database"), 2: SystemExit(3)}
        self.start_owning_everything()
        self.wait_for_log("shard 0 failed, and will start again in 0.2 s: the function returned")
        self.wait_for_log("shard 1 failed, and will start again in 0.2 s: ValueError: no database")
        self.wait_for_log("shard 2 failed, and will start again in 0.2 s: SystemExit: 3")
        self.expect_count("start 3/4", 1)

    def test_a_shard_in_back_off_is_released_at_once(self):
        self.patch_constant("_failures.FIRST_DELAY_SECONDS", 1000)
        self.failing[0] = None
        self.start_owning_everything()
        self.wait_for_log("shard 0 failed")
        self.expect_count("start 0/4", 1)
        self.set_answer(2, owns={"4-": 1}, releasing={"-4": 1})
        self.wait_for_event('/v1/released {"generation": 2}')

    def start_with_trouble(self):
        """Makes shard 1 fail until it is reported, and returns the report."""
        self.patch_constant("_failures.FIRST_DELAY_SECONDS", 0.001)
        self.patch_constant("_failures.LONGEST_DELAY_SECONDS", 0.01)
        self.patch_constant("_reporter.CHECK_SECONDS", 0.01)
        self.patch_constant("_reporter.REPEAT_SECONDS", 0.02)
        self.start_owning_everything()
        # This clears whatever a previous process has left with the agent.
        self.wait_for_event(trouble_post(None))

        self.failing[1] = ValueError("no database")
        self.set_answer(2, owns={"-4": 1, "4-8": 2, "8-": 1})
        report = trouble_post("shard 1 keeps failing: ValueError: no database")
        self.wait_for_event(report)
        return report

    def test_trouble_is_repeated_until_the_shard_has_run_for_a_while(self):
        report = self.start_with_trouble()
        self.failing.clear()
        self.wait_for_count(report, self.count_events(report) + 3)
        self.expect_count(trouble_post(None), 1)

        self.patch_constant("_shard_progress.HEALTHY_SECONDS", 0.05)
        self.wait_for_count(trouble_post(None), 2)

    def test_trouble_ends_when_the_shard_leaves(self):
        self.start_with_trouble()
        self.set_answer(3, owns={"-4": 1, "8-": 1}, releasing={"4-8": 2})
        self.wait_for_count(trouble_post(None), 2)

    def test_a_stopping_worker_keeps_its_lease_until_its_calls_have_returned(self):
        self.slow.add(0)
        self.start_owning_everything()
        self.request_stop()
        self.wait_for_count("end ", 3)
        self.expect_count("/v1/leave", 0)

        self.slow.clear()
        self.wait_for_event("ended")
        self.assertEqual(self.count_events("/v1/leave"), 1)
        self.assertEqual(self.count_events("start"), 4)
        self.assertEqual(self.log.lines, [])

    def test_a_stopping_agent_is_told_when_the_calls_have_returned(self):
        self.slow.add(0)
        self.start_owning_everything()
        self.set_answer(1, stopping=True)
        self.wait_for_count("end ", 3)
        self.expect_count("/v1/leave", 0)

        self.slow.clear()
        self.wait_for_event("/v1/leave {}")
        self.set_answer(2, owns={"-": 2})
        self.wait_for_starts(range(4), count=4, epoch=2)

    def test_a_refusal_stops_the_work_and_is_raised(self):
        self.slow.add(0)
        self.start_owning_everything()
        self.replies["/v1/assignment"] = (409, {"error": "ring r has no whole shards"})
        self.replies["/v1/leave"] = (503, {"error": "not now"})
        self.wait_for_count("end ", 3)
        self.assertEqual(self.count_events("/v1/leave"), 0)

        self.slow.clear()
        self.wait_for_event("raised RefusedError: ring r has no whole shards")
        self.assertEqual(self.count_events("/v1/leave"), 1)

    def test_an_agent_that_is_too_old_is_refused(self):
        self.answer = {"generation": 1, "shardCount": 4, "owns": {"-": 1}}
        self.start_shards()
        self.wait_for_event("ended")
        self.assertEqual(self.events[0], "/v1/leave {}")
        self.assertRegex(self.events[1], "^raised RefusedError: .* upgrade the agent$")

    def test_the_example_leaves_on_sigterm_and_on_ctrl_c(self):
        self.set_answer(1, owns={"4-8": 7})
        for leaves, stop_signal in enumerate([signal.SIGTERM, signal.SIGINT], start=1):
            example = self.start_example()
            self.assertIn("working on shard 1 of 4, epoch 7", example.stderr.readline())
            example.send_signal(stop_signal)
            self.assertEqual(example.wait(WAIT_TIMEOUT_SECONDS), 0)
            self.assertEqual(self.count_events("/v1/leave"), leaves)
