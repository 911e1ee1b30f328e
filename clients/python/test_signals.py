"""Tests of the signal handlers that `run_shards` and `run_shards_async` install."""

import signal
import subprocess
import sys
import unittest
from pathlib import Path
from unittest.mock import Mock

from fake_agent import WAIT_TIMEOUT_SECONDS
from shardring._signals import stopping_on_signals

# This runs in a process of its own, because forking one that has threads is unsafe.
TERMINATE_A_CHILD = """
import os, signal
from shardring._signals import stopping_on_signals

with stopping_on_signals(lambda: None):
    if os.fork() == 0:
        signal.raise_signal(signal.SIGTERM)
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]))
"""


class Signals(unittest.TestCase):
    def setUp(self):
        self.stop = Mock()
        self.previous_handler = Mock()
        for number in [signal.SIGTERM, signal.SIGINT]:
            original = signal.signal(number, self.previous_handler)
            self.addCleanup(signal.signal, number, original)

    def expect_calls(self, stops, previous):
        self.assertEqual(self.stop.call_count, stops)
        self.assertEqual(self.previous_handler.call_count, previous)

    def test_sigterm_goes_to_the_previous_handler_only_after_the_end(self):
        with stopping_on_signals(self.stop):
            signal.raise_signal(signal.SIGTERM)
            signal.raise_signal(signal.SIGTERM)
        self.expect_calls(stops=2, previous=0)
        signal.raise_signal(signal.SIGTERM)
        self.expect_calls(stops=2, previous=1)

    def test_a_second_ctrl_c_goes_to_the_previous_handler(self):
        with stopping_on_signals(self.stop):
            signal.raise_signal(signal.SIGINT)
            signal.raise_signal(signal.SIGINT)
        self.expect_calls(stops=1, previous=1)

    def test_a_forked_child_can_be_terminated(self):
        output = subprocess.check_output(
            [sys.executable, "-B", "-c", TERMINATE_A_CHILD],
            cwd=Path(__file__).parent,
            timeout=WAIT_TIMEOUT_SECONDS,
        )
        self.assertEqual(int(output), -signal.SIGTERM)
