"""Tests of an `acquire` that is slow, hangs or raises."""

import threading

from fake_agent import AgentTest, fail_on


class Acquiring(AgentTest):
    def test_a_range_taken_away_during_a_slow_acquire_is_released_first(self):
        self.set_answer(1, owns={"-8": 1, "c-": 1})
        self.start_worker(acquire=self.hang_on("-8"))
        self.wait_for_event("acquire -8")

        # Work never started on "c-", so only that range can be acknowledged at once.
        self.set_answer(2, releasing={"-8": 1, "c-": 1})
        self.wait_for_event('/v1/released {"generation": 2, "ranges": ["c-"]}')
        self.expect_count('/v1/released {"generation": 2}', 0)

        self.gate.set()
        self.wait_for_event('/v1/released {"generation": 2}')
        self.assertIn("release -8", self.events)
        self.expect_count("acquire c-", 0)

    def test_a_hung_acquire_keeps_the_pod_out_after_the_stall_limit(self):
        self.set_answer(1, owns={"-": 1})
        self.start_worker(acquire=self.hang_on("-"), stall_seconds=0.05)
        self.wait_for_log("staying out of the ring")
        self.wait_for_polling_to_stop()

        # The pod joins again when the call returns.
        self.gate.set()
        self.wait_for_more_polls()

    def test_a_failed_acquire_is_tried_again_and_delays_nothing_else(self):
        database_is_up = threading.Event()

        def acquire(range_text):
            if range_text == "-8" and not database_is_up.is_set():
                raise RuntimeError("no database")

        # While "-8" fails, the other ranges are still acquired and warmed.
        self.set_answer(1, owns={"-8": 1, "8-c": 2}, incoming={"c-": "b"}, warmupSeconds=9)
        self.start_worker(acquire=acquire)
        self.wait_for_event("acquire 8-c")
        self.wait_for_event('/v1/warm {"generation": 1}')
        self.wait_for_epoch(None)

        database_is_up.set()
        self.wait_for_epoch(1)
        self.expect_count("acquire 8-c", 1)

    def test_an_acquire_that_keeps_failing_makes_the_pod_leave_and_come_back(self):
        self.set_answer(2, owns={"-8": 1, "8-": 2})
        self.start_worker(acquire=fail_on("8-"), stall_seconds=0.05)

        # The pod also releases the range that it did acquire, before it leaves.
        self.wait_for_event("release -8")
        self.wait_for_event("/v1/leave {}")

        self.set_answer(3, owns={"-": 3})
        self.wait_for_epoch(3)

    def test_a_range_that_is_awaited_is_posted_as_soon_as_its_acquire_has_returned(self):
        self.set_answer(2, owns={"-8": 1, "c-": 2}, acquiring={"4-8": 1, "c-": 2})
        self.start_worker(acquire=self.hang_on("c-"))
        self.wait_for_event('/v1/acquired {"owns": {"4-8": 1}}')
        self.expect_count('/v1/acquired {"owns": {"4-8": 1,', 0)

        # No further answer is needed.
        self.replies["/v1/assignment"] = (503, {})
        self.wait_for_log("no answer from the agent")
        self.gate.set()
        self.wait_for_event('/v1/acquired {"owns": {"4-8": 1, "c-": 2}}')

    def test_acquired_is_posted_only_when_asked_for_and_again_for_each_answer_that_asks(self):
        self.answer = {"generation": 1, "owns": {"-": 1}}
        self.start_worker()
        self.wait_for_epoch(1)
        self.expect_count("/v1/acquired", 0)

        self.answer = {**self.answer, "acquiring": {"-": 1}}
        self.wait_until("more posts", lambda: self.count_events("/v1/acquired") > 2)
        self.expect_count("acquire -", 1)

    def test_a_range_is_not_posted_as_acquired_under_an_epoch_that_it_was_not_acquired_with(self):
        self.set_answer(1, owns={"-4": 1, "8-": 1})
        self.start_worker(acquire=self.hang_on("8-"))
        self.wait_for_event("acquire 8-")

        self.set_answer(2, owns={"-4": 2, "8-": 1}, acquiring={"-4": 2})
        self.expect_count("/v1/acquired", 0)
        self.gate.set()
        self.wait_for_event('/v1/acquired {"owns": {"-4": 2}}')
