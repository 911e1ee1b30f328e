"""A worker with one task for each shard. It needs `shardring agent` running in the same pod."""

import asyncio
import logging
import os

from shardring import Shard, run_shards_async

log = logging.getLogger("example")


async def work(shard: Shard) -> None:
    while True:
        log.info("working on shard %d of %d, epoch %d", shard.number, shard.count, shard.epoch)
        await asyncio.sleep(1)


logging.basicConfig(level=logging.INFO)
asyncio.run(run_shards_async(work, agent=os.environ.get("SHARDRING_AGENT", "127.0.0.1:7420")))
