"""Follows the agent."""

from __future__ import annotations

import json
import logging
import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException
from queue import Empty, SimpleQueue
from typing import Any

from ._assignment import parse_grants
from ._ranges import Grant, Range, grant_at, minus, position

log = logging.getLogger("shardring")

# Above the longest that the agent keeps a request waiting.
ASK_SECONDS = 110
RETRY_SECONDS = 0.25
CALL_ERRORS = (OSError, HTTPException, ValueError)


def now() -> float:
    """On Linux it counts the time in a suspend, which `time.monotonic` does not."""
    return time.clock_gettime(time.CLOCK_BOOTTIME) if hasattr(time, "CLOCK_BOOTTIME") else time.monotonic()


@dataclass(frozen=True)
class Answer:
    body: Mapping[str, Any]
    grants: Sequence[Grant]
    deadline: float

    def owned(self) -> Sequence[Grant]:
        return self.grants if now() < self.deadline else ()


class Worker:
    """Holds a pod's place in a ring, through the agent beside it.

    The callbacks run one at a time inside `run`, so a slow one delays the others, but neither the Lease
    nor `owns`.

    Args:
        acquire: Starts work on a range. If it raises, it is called again.
        release: Stops work on a range, which can be a part of one that was acquired. It must wait for the
            work under way, since the range goes to another pod when it returns. If it raises, so does `run`.
        warm: Prepares for a range that is on its way. It can be called more than once.
        agent: Where the agent listens.
    """

    def __init__(
        self,
        acquire: Callable[[Grant], object] = lambda _: None,
        release: Callable[[Grant], object] = lambda _: None,
        warm: Callable[[Range], object] = lambda _: None,
        agent: str = "127.0.0.1:7420",
    ) -> None:
        self._acquire, self._release, self._warm, self._agent = acquire, release, warm, agent
        self._latest = Answer({}, (), -math.inf)
        self._held: Sequence[Grant] = ()
        # Unlike an Event, it is safe in a signal handler.
        self._news: SimpleQueue[None] = SimpleQueue()
        self._stopping = False

    def owns(self, key: str | bytes) -> Grant | None:
        """The grant that makes a key this pod's at this instant. Store its epoch with a write."""
        answer = self._latest
        place = position(answer.body.get("hash", ""), key)
        held, owned = grant_at(self._held, place), grant_at(answer.owned(), place)
        return held if held and owned and held.epoch == owned.epoch else None

    @property
    def shards(self) -> int | None:
        """The ring's number of shards: `None` before the first answer, and under the Ring strategy."""
        return self._latest.body.get("shardCount")

    def report_load(self, shards: Mapping[int, float]) -> None:
        """Tells the present load of this pod's shards, for a ring with load feedback."""
        self._call("load", {"shards": dict(shards)})

    def stop(self) -> None:
        """Makes `run` release everything, leave the ring and return. Any thread or signal handler may."""
        self._stopping = True
        self._news.put(None)

    def run(self) -> None:
        """Follows the agent until `stop`."""
        done = threading.Event()
        threading.Thread(target=self._keep_asking, args=(done,), daemon=True).start()
        try:
            while not self._stopping:
                answer = self._latest
                self._apply(answer)
                try:
                    self._news.get(timeout=min(1, max(0, answer.deadline - now())) if self._held else 1)
                except Empty:
                    pass
        finally:
            try:
                self._keep_only(())
            finally:
                done.set()
        self._call("leave", {})

    def _call(self, path: str, body: object = None, seconds: float = 5) -> Any:
        connection = HTTPConnection(self._agent, timeout=seconds)
        try:
            content = None if body is None else json.dumps(body)
            connection.request("POST" if content else "GET", f"/v1/{path}", content)
            response = connection.getresponse()
            if response.status != 200:
                raise OSError(f"the agent said {response.status}: {response.read(500)!r}")
            return json.load(response)
        finally:
            connection.close()

    def _keep_asking(self, done: threading.Event) -> None:
        query, failing = "", False
        while not done.is_set():
            sent = now()
            try:
                body = self._call(f"assignment{query}", seconds=ASK_SECONDS)
                # The last tenth is time for `release`.
                deadline = sent + body.get("validForMillis", math.inf) * 0.9 / 1000
                self._latest = Answer(body, parse_grants(body.get("owns", {})), deadline)
                query, failing = f"?after={body.get('generation', 0)}", False
                self._news.put(None)
            except CALL_ERRORS as error:
                if not failing:
                    log.warning("no answer from the agent: %s", error)
                query, failing = "", True
                done.wait(RETRY_SECONDS)

    def _keep_only(self, owned: Sequence[Grant]) -> None:
        lost = minus(self._held, owned)
        self._held = minus(self._held, lost)
        for grant in lost:
            self._release(grant)

    def _acknowledge(self, path: str, answer: Answer) -> None:
        # It may not keep `release` waiting past the deadline.
        if (left := answer.deadline - now()) > 0:
            try:
                self._call(path, {"generation": answer.body.get("generation")}, min(left, 5))
            except CALL_ERRORS as error:
                log.warning("cannot post %s, and will try again: %s", path, error)

    def _apply(self, answer: Answer) -> None:
        """Brings the work in line with one answer."""
        self._keep_only(answer.owned())
        if "releasing" in answer.body:
            self._acknowledge("released", answer)
        for grant in minus(answer.owned(), self._held):
            # An earlier callback may have taken long.
            if self._stopping or minus([*self._held, grant], self._latest.owned()):
                return
            try:
                self._acquire(grant)
                self._held = sorted([*self._held, grant])
            except Exception:
                log.exception("cannot acquire %s, and will try again", grant.range)
        if "incoming" in answer.body:
            for text in answer.body["incoming"]:
                self._warm(Range.parse(text))
            self._acknowledge("warm", answer)
