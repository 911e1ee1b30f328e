"""Delivers the events of a transactional outbox, in order for each key.

It needs `shardring agent` in the same pod, and a database with schema.sql at DATABASE_URL.
"""

import logging
import os
import threading
from dataclasses import dataclass

import psycopg
import shardring
from psycopg.rows import TupleRow, class_row

Database = psycopg.Connection[TupleRow]

# A shard moves only between two batches, so a batch should not take long.
BATCH_SIZE = 100
POLL_SECONDS = 0.2


@dataclass(frozen=True)
class Event:
    id: int
    key: str
    number: int
    payload: str


def relay(shard: shardring.Shard, stop: threading.Event) -> None:
    """Delivers one shard's events. If this raises, shardring calls it again."""
    with connect() as database:
        attempt = raise_fence(database, shard)
        while not stop.is_set():
            events = read_batch(database, shard)
            for event in events:
                deliver(database, event, shard.epoch, attempt)
                database.execute("DELETE FROM outbox WHERE id = %s", [event.id])
            if not events:
                stop.wait(POLL_SECONDS)


def connect() -> Database:
    # With autocommit, the relay never has a transaction open between two statements. If it froze
    # inside one, it would keep its locks, and the shard's next owner would wait for it forever.
    return psycopg.connect(
        os.environ["DATABASE_URL"], autocommit=True, connect_timeout=5
    )


def raise_fence(database: Database, shard: shardring.Shard) -> int:
    """Shuts out the earlier owners of the shard's keys, and returns this attempt's number."""
    arguments = [shard.number, shard.count, shard.epoch]
    [(attempt,)] = database.execute("SELECT raise_fence(%s, %s, %s)", arguments)
    return int(attempt)


def read_batch(database: Database, shard: shardring.Shard) -> list[Event]:
    # Do not read on from the last id that was seen. Transactions commit in any order, so an event
    # with a lower id can still appear, and it would be lost.
    query = """
        SELECT id, key, number, payload FROM outbox
        WHERE shard_of(key, %s) = %s ORDER BY id LIMIT %s
    """
    with database.cursor(row_factory=class_row(Event)) as cursor:
        return cursor.execute(query, [shard.count, shard.number, BATCH_SIZE]).fetchall()


def deliver(database: Database, event: Event, epoch: int, attempt: int) -> None:
    """Sends an event to the destination, and raises if that refuses it. Put your own here."""
    arguments = [event.key, event.number, event.payload, epoch, attempt]
    database.execute("SELECT deliver(%s, %s, %s, %s, %s)", arguments)


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    shardring.run_shards(relay)
