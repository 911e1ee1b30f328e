"""A worker that logs the ranges that it acquires and releases."""

import logging
import os
import signal

from shardring import Grant, Worker

log = logging.getLogger("example")


def acquire(grant: Grant) -> None:
    log.info("acquired %s %d", grant.range, grant.epoch)


def release(grant: Grant) -> None:
    log.info("released %s %d", grant.range, grant.epoch)


logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
# While it runs, a request handler asks worker.owns(key).
worker = Worker(acquire, release, agent=os.environ.get("SHARDRING_AGENT", "127.0.0.1:7420"))
signal.signal(signal.SIGTERM, lambda *_: worker.stop())
worker.run()
