"""Tests of the back-off, and of the message about the shards that keep failing."""

import unittest

from shardring._failures import add_failure, trouble_message


def failures_in_a_row(count, error=None):
    failures = None
    for _ in range(count):
        failures = add_failure(failures, error)
    return failures


class Failing(unittest.TestCase):
    def test_the_delay_doubles_up_to_thirty_seconds(self):
        delays = [failures_in_a_row(count).delay for count in [1, 2, 3, 9, 10, 2000]]
        self.assertEqual(delays, [0.1, 0.2, 0.4, 25.6, 30, 30])

    def test_shards_are_reported_from_their_fifth_failure(self):
        failures = {0: failures_in_a_row(4)}
        self.assertIsNone(trouble_message(failures))

        failures[7] = failures_in_a_row(6)
        failures[3] = failures_in_a_row(5, KeyError(1))
        expected = "shard 3 keeps failing: KeyError: 1 (2 shards are failing)"
        self.assertEqual(trouble_message(failures), expected)

    def test_any_error_makes_a_short_message_in_valid_unicode(self):
        error = ValueError("\udc80" + "x" * 2_000_000)
        message = trouble_message({0: failures_in_a_row(5, error)})
        self.assertLess(len(message.encode()), 300)
