"""The fake agent and the helpers that the tests share.

The tests write ranges as the assignment does: "-" is the whole key space, "-8" is its first half,
"8-c" is the next quarter, and "c-" is the last.
"""

import json
import logging
import threading
import time
import unittest
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from shardring import Worker

# This key's position starts with 4, so it is in ranges such as "-8" and "4-c".
TEST_KEY = "abc"
# How long the fake agent keeps each poll waiting.
LONG_POLL_SECONDS = 0.002
# A pause between polls that is over a hundred times the usual one.
POLLING_STOPPED_SECONDS = 0.3
# How long a test waits for something to happen before it fails.
WAIT_TIMEOUT_SECONDS = 20


def epoch_of_test_key(worker):
    """Returns the epoch under which a worker owns `TEST_KEY`, or `None` if it does not."""
    grant = worker.owns(TEST_KEY)
    if grant is None:
        return None
    return grant.epoch


def fail_on(failing_range):
    """Returns a callback that raises when it is called for this range."""

    def callback(range_text):
        if range_text == failing_range:
            raise RuntimeError("no database")

    return callback


class JsonHandler(BaseHTTPRequestHandler):
    """The base of the fake agents, which read and write JSON."""

    def read_body(self):
        length = int(self.headers["content-length"])
        return self.rfile.read(length).decode()

    def reply(self, status, body):
        self.send_response_only(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())


class FakeAgent(JsonHandler):
    """Answers every poll with the answer that the test last set, and records each post."""

    def do_GET(self):
        test = self.server.test
        time.sleep(LONG_POLL_SECONDS)
        test.poll_times.append(time.monotonic())
        test.header_values.add(self.headers["Shardring-Acknowledges"])
        test.by_number_values.add(self.headers["Shardring-By-Number"])
        self.reply(*test.replies.get("/v1/assignment", (200, test.answer)))

    def do_POST(self):
        test = self.server.test
        test.events.append(f"{self.path} {self.read_body()}")
        test.header_values.add(self.headers["Shardring-Acknowledges"])
        status, body = test.replies.get(self.path, (200, {}))
        self.reply(status, body)


class LogCapture(logging.Handler):
    """Collects the formatted log records in `lines`."""

    def __init__(self):
        super().__init__()
        self.lines = []

    def emit(self, record):
        self.lines.append(self.format(record))


class AgentTest(unittest.TestCase):
    """The base of the tests that run a worker against a `FakeAgent`."""

    def setUp(self):
        # The worker's callbacks and posts, such as 'acquire -8' and '/v1/leave {}', in order.
        self.events = []
        self.poll_times = []
        # The status and body for the requests to each path. Any other request succeeds.
        self.replies = {}
        # Every value that the requests have had for the header Shardring-Acknowledges.
        self.header_values = set()
        # The same for Shardring-By-Number, in the polls.
        self.by_number_values = set()
        # A callback can block on this, until the test sets it or ends.
        self.gate = threading.Event()
        self.set_answer(0)
        self._capture_log()
        self._start_agent()

    def _capture_log(self):
        self.log = LogCapture()
        logger = logging.getLogger("shardring")
        logger.addHandler(self.log)
        self.addCleanup(logger.removeHandler, self.log)

    def _start_agent(self):
        server = ThreadingHTTPServer(("127.0.0.1", 0), FakeAgent)
        server.test = self
        self.address = f"127.0.0.1:{server.server_port}"
        # A short interval makes `shutdown` return quickly.
        options = {"poll_interval": 0.01}
        threading.Thread(target=server.serve_forever, kwargs=options, daemon=True).start()
        self.addCleanup(server.server_close)
        self.addCleanup(server.shutdown)

    def start_worker(self, acquire=None, release=None, warm=None, **options):
        """Runs a worker in the background.

        Each of its callbacks records an event, and then calls the test's callback of the same
        name, if there is one, with the range as text.
        """
        self.worker = Worker(
            acquire=lambda grant: self._record_and_call("acquire", acquire, grant.range),
            release=lambda grant: self._record_and_call("release", release, grant.range),
            warm=lambda key_range: self._record_and_call("warm", warm, key_range),
            agent=self.address,
            **options,
        )
        threading.Thread(target=self._run_worker, daemon=True).start()
        # Cleanups run from last to first, so a blocked callback returns before the worker stops.
        self.addCleanup(self.stop_worker)
        self.addCleanup(self.gate.set)

    def _record_and_call(self, name, callback, key_range):
        self.events.append(f"{name} {key_range}")
        if callback is not None:
            callback(str(key_range))

    def _run_worker(self):
        try:
            self.worker.run()
        except (RuntimeError, OSError) as error:
            self.events.append(f"raised {error}")
        self.events.append("ended")

    def stop_worker(self):
        self.worker.stop()
        self.wait_for_event("ended")

    def hang_on(self, hanging_range):
        """Returns a callback that blocks on `self.gate` when it is called for this range."""

        def callback(range_text):
            if range_text == hanging_range:
                self.gate.wait()

        return callback

    def set_answer(self, generation, **fields):
        """Sets an answer under Exclusive handoff, with some more fields."""
        self.answer = {"generation": generation, "validForMillis": 99000, **fields}

    def wait_until(self, what, condition):
        """Fails the test unless a condition becomes true."""
        deadline = time.monotonic() + WAIT_TIMEOUT_SECONDS
        while not condition():
            if time.monotonic() > deadline:
                distinct_events = list(dict.fromkeys(self.events))
                self.fail(f"gave up waiting for {what}; saw {distinct_events}")
            time.sleep(0.001)

    def wait_for_event(self, event):
        self.wait_until(event, lambda: event in self.events)

    def wait_for_epoch(self, epoch):
        """Waits until the worker owns `TEST_KEY` under an epoch. `None` means not owning it."""
        self.wait_until(f"epoch {epoch}", lambda: epoch_of_test_key(self.worker) == epoch)

    def wait_for_log(self, text):
        """Waits until exactly one record in the log has this text."""
        self.wait_until(f"{text!r} in the log", lambda: self._count_log_lines(text) == 1)

    def _count_log_lines(self, text):
        return sum(text in line for line in self.log.lines)

    def wait_for_more_polls(self):
        enough = len(self.poll_times) + 10
        self.wait_until("more requests", lambda: len(self.poll_times) >= enough)

    def wait_for_polling_to_stop(self):
        self.wait_until(
            "the requests to stop",
            lambda: time.monotonic() - self.poll_times[-1] > POLLING_STOPPED_SECONDS,
        )

    def count_events(self, prefix):
        return sum(event.startswith(prefix) for event in self.events)

    def expect_count(self, prefix, count):
        """Checks how many events start with a prefix.

        It first lets the worker poll some more, so that an event that should not happen has had
        time to.
        """
        self.wait_for_more_polls()
        self.assertEqual(self.count_events(prefix), count, prefix)
