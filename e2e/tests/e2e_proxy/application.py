"""The server behind a proxy. It answers each request with its pod's name, and the key's epoch.

All pods share the folder $FOLDER. They append the beginning and end of each request to the file
`journal` in it, and a request does not end while it has a file named `hold-KEY`.

With $SHARDRING_AGENT, the server also follows its ranges, slowly. It then fails any request that is
not wholly between the end of its key's `acquire` and the beginning of its `release`.
"""

import os
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

from shardring import Grant, Worker

POD = os.environ["POD"]
FOLDER = Path(os.environ["FOLDER"])
JOURNAL = os.open(FOLDER / "journal", os.O_WRONLY | os.O_APPEND | os.O_CREAT)
REQUEST_SECONDS = 0.02
CALLBACK_SECONDS = 0.3

worker: Worker | None = None
acquired_shards: set[int] = set()


def acquire(grant: Grant) -> None:
    time.sleep(CALLBACK_SECONDS)
    acquired_shards.update(grant.range.shards(worker.shards))


def release(grant: Grant) -> None:
    acquired_shards.difference_update(grant.range.shards(worker.shards))
    time.sleep(CALLBACK_SECONDS)


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        [key] = parse_qs(urlsplit(self.path).query)["key"]
        had_state = self.has_state()
        os.write(JOURNAL, f"begin {POD} {key}\n".encode())
        time.sleep(REQUEST_SECONDS)
        while (FOLDER / f"hold-{key}").exists():
            time.sleep(REQUEST_SECONDS)
        os.write(JOURNAL, f"end {POD} {key}\n".encode())

        body = f"{POD} {self.headers['Shardring-Epoch']}".encode()
        self.send_response(200 if had_state and self.has_state() else 500)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def has_state(self) -> bool:
        return worker is None or int(self.headers["Shardring-Shard"]) in acquired_shards

    def log_message(self, *_: object) -> None:
        """Keeps requests out of the test's output."""


class Server(ThreadingHTTPServer):
    request_queue_size = 128


host, port = os.environ["ADDRESS"].split(":")
server = Server((host, int(port)), Handler)
print("listening", flush=True)
if "SHARDRING_AGENT" in os.environ:
    worker = Worker(acquire, release, agent=os.environ["SHARDRING_AGENT"])
    threading.Thread(target=worker.run).start()
server.serve_forever()
