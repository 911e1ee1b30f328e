import json
import threading
import unittest
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from queue import Queue

from shardring import Assignment, Range, Worker

HEAD = {"format": 1, "ring": "r", "generation": 1, "mode": "Immediate", "hash": "md5"}


class Reading(unittest.TestCase):
    def test_vectors(self):
        tables = json.loads((Path(__file__).parents[2] / "testdata/vectors.json").read_bytes())["tables"]
        self.assertTrue(tables)
        for table in tables:
            assignment = Assignment(json.dumps(table["assignment"]))
            for wanted in table["keys"]:
                route = assignment.lookup(wanted["key"])
                got = {
                    "key": wanted["key"],
                    "position": f"{route.position:016x}",
                    "shard": route.shard,
                    "owner": route.owner and route.owner.name,
                    "epoch": route.epoch,
                    "standbys": [member.name for member in assignment.standbys(wanted["key"])],
                }
                self.assertEqual(got, wanted)

    def test_bad_tables_are_refused(self):
        for table, cause in [
            ({"format": 2}, "format 2"),
            (HEAD, "not an assignment"),
            ({**HEAD, "hash": "crc", "members": []}, "unknown hash"),
            ({**HEAD, "members": [{"name": "a", "uid": "a", "owns": {"8-4": 1}}]}, "not a range"),
            ({**HEAD, "members": [{"name": "a", "uid": "a", "owns": {"-8": 1, "4-": 2}}]}, "overlap"),
        ]:
            with self.assertRaisesRegex(ValueError, cause):
                Assignment(json.dumps(table))

    def test_a_range_knows_its_shards(self):
        self.assertEqual(Range.parse("4-").shards(1024), range(256, 1024))


class Following(unittest.TestCase):
    def test_answers_are_followed_until_they_run_out(self):
        events, answers, posted = Queue(), Queue(), set()

        class Agent(BaseHTTPRequestHandler):
            def reply(self, body):
                self.send_response_only(200)
                self.end_headers()
                self.wfile.write(json.dumps(body).encode())

            def do_GET(self):
                self.reply(answers.get())

            def do_POST(self):
                self.rfile.read(int(self.headers["content-length"]))
                if self.path not in posted:
                    posted.add(self.path)
                    events.put(self.path)
                self.reply({})

        server = ThreadingHTTPServer(("127.0.0.1", 0), Agent)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        worker = Worker(
            lambda grant: events.put(f"+{grant.range} {grant.epoch}"),
            lambda grant: events.put(f"-{grant.range} {grant.epoch}"),
            agent=f"127.0.0.1:{server.server_port}",
        )
        threading.Thread(target=worker.run, daemon=True).start()

        def step(answer, epoch, *wanted):
            answers.put({"validForMillis": 99000, **answer})
            self.assertEqual(tuple(events.get(timeout=30) for _ in wanted), wanted)
            # Its position starts with 4.
            grant = worker.owns("abc")
            self.assertEqual(grant and grant.epoch, epoch)

        step({"owns": {"-8": 1, "8-": 2}}, 1, "+-8 1", "+8- 2")
        step({"owns": {"-2": 1, "4-8": 1, "8-": 2}, "releasing": {"2-4": 1}}, 1, "-2-4 1", "/v1/released")
        step({"owns": {"4-8": 1}}, 1, "--2 1", "-8- 2")
        step({"owns": {"4-8": 1}, "validForMillis": 300}, None, "-4-8 1")
        worker.stop()
        step({}, None, "/v1/leave")
