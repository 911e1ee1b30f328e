"""A worker for the tests in shards.rs. Its argument is "threads" or "asyncio".

Each call appends its start, cancellation and end to the file "journal". A cancelled call does
not return while there is a file "slow-POD", and shard N fails while there is a file "fail-N".
"""

import asyncio
import os
import sys
import threading
import time
from pathlib import Path

from shardring import Shard, run_shards, run_shards_async

POD = os.environ["POD_NAME"]
AGENT = os.environ["SHARDRING_AGENT"]
SLOW = Path(f"slow-{POD}")


def record(event: str, shard: Shard) -> None:
    with open("journal", "a") as journal:
        journal.write(f"{event} {POD} {shard.number} {shard.count} {shard.epoch}\n")


def begin(shard: Shard) -> None:
    if Path(f"fail-{shard.number}").exists():
        raise RuntimeError("the database is down")
    record("start", shard)


def work_in_thread(shard: Shard, stop: threading.Event) -> None:
    begin(shard)
    stop.wait()
    record("cancel", shard)
    while SLOW.exists():
        time.sleep(0.02)
    record("end", shard)


async def work_in_task(shard: Shard) -> None:
    begin(shard)
    try:
        await asyncio.Event().wait()
    finally:
        record("cancel", shard)
        while SLOW.exists():
            await asyncio.sleep(0.02)
        record("end", shard)


if sys.argv[1] == "threads":
    run_shards(work_in_thread, agent=AGENT)
else:
    asyncio.run(run_shards_async(work_in_task, agent=AGENT))
