"""Serves all of vmagent's targets, and prints a line for each scrape.

The server has one thread and closes each connection, so its lines are in the order in which the
scrapers connected, however far behind it falls.
"""

import time
from http.server import BaseHTTPRequestHandler, HTTPServer


class Handler(BaseHTTPRequestHandler):
    # A client that connects and sends nothing must not block the others for long.
    timeout = 1

    def do_GET(self) -> None:
        scraper = self.headers["Authorization"].removeprefix("Bearer ")
        print(time.monotonic(), self.path, scraper, flush=True)
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b"example_metric 1\n")

    def do_POST(self) -> None:
        """Stands in for the storage to which vmagent sends its samples."""
        self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response(204)
        self.end_headers()

    def log_request(self, code: int | str = "-", size: int | str = "-") -> None:
        pass


class Server(HTTPServer):
    request_queue_size = 4096


Server(("", 9100), Handler).serve_forever()
