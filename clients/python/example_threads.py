"""A worker with one thread for each shard. It needs `shardring agent` running in the same pod."""

import logging
import os
import threading

from shardring import Shard, run_shards

log = logging.getLogger("example")


def work(shard: Shard, stop: threading.Event) -> None:
    while not stop.is_set():
        log.info("working on shard %d of %d, epoch %d", shard.number, shard.count, shard.epoch)
        stop.wait(1)


logging.basicConfig(level=logging.INFO)
run_shards(work, agent=os.environ.get("SHARDRING_AGENT", "127.0.0.1:7420"))
