"""HTTP requests to the agent."""

from __future__ import annotations

import json
import logging
from collections.abc import Callable
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPResponse
from typing import Any

from ._answer import Answer
from ._clock import now

log = logging.getLogger("shardring")

DEFAULT_ADDRESS = "127.0.0.1:7420"
# This is longer than the agent ever keeps a long poll waiting.
ASK_TIMEOUT_SECONDS = 110
POST_TIMEOUT_SECONDS = 5
# The pause before a request that failed is sent again.
RETRY_SECONDS = 0.25
# How much of an error's body goes into the exception.
MAX_ERROR_BYTES = 500
# This header makes the agent wait for `released` before it lets a range go to another pod.
HEADERS = {"Shardring-Acknowledges": "true"}
# This header says that the application goes by shard number.
BY_NUMBER_HEADERS = {**HEADERS, "Shardring-By-Number": "true"}
# A request that fails raises one of these.
REQUEST_ERRORS = (OSError, HTTPException, ValueError)


class RefusedError(RuntimeError):
    """Work by shard number is impossible: the ring has no whole shards, or the agent is too old."""


class AgentClient:
    """Sends requests to the agent at one address. Any thread may use it."""

    _headers = HEADERS

    def __init__(self, address: str) -> None:
        self._address = address
        # The warning in the last reply from each route.
        self._last_warnings: dict[str, str | None] = {}

    def ask(self, after: int | None) -> Answer:
        """Gets this pod's ranges.

        If `after` is a generation, the request is a long poll: the agent answers when the
        generation passes it, or when the Lease is renewed or lost.
        """
        query = "" if after is None else f"?after={after}"
        sent_at = now()
        reply = self._send("GET", f"assignment{query}", body=None, timeout=ASK_TIMEOUT_SECONDS)
        self._log_warning("assignment", reply)
        return Answer.parse(reply, sent_at)

    def post(self, route: str, body: object) -> None:
        """Sends a value as JSON to one of the agent's routes."""
        reply = self._send("POST", route, body=json.dumps(body), timeout=POST_TIMEOUT_SECONDS)
        self._log_warning(route, reply)

    def post_leave(self) -> None:
        """Says that all work has stopped, so that the agent can give up the Lease."""
        self.post("leave", {})

    def leave_for_good(self, last_answer: Answer) -> None:
        """Posts `leave` as the worker's last request."""
        try:
            self.post_leave()
        except REQUEST_ERRORS:
            # An agent that is shutting down gives up the Lease by itself, and may have exited
            # already, so a failed post is no error then.
            if not last_answer.agent_stopping:
                raise

    def _send(self, method: str, path: str, body: str | None, timeout: float) -> dict[str, Any]:
        connection = HTTPConnection(self._address, timeout=timeout)
        try:
            connection.request(method, f"/v1/{path}", body, self._headers)
            response = connection.getresponse()
            if response.status != HTTPStatus.OK:
                raise self._error_of(response)
            reply = json.load(response)
        finally:
            connection.close()
        if not isinstance(reply, dict):
            raise OSError(
                f"the reply is not a JSON object: check that {self._address} is the agent"
            )
        return reply

    def _error_of(self, response: HTTPResponse) -> Exception:
        cause = response.read(MAX_ERROR_BYTES)
        return OSError(f"the agent said {response.status}: {cause!r}")

    def _log_warning(self, route: str, reply: dict[str, Any]) -> None:
        """Logs a warning only when it is new, because the agent repeats it in every reply."""
        warning = reply.get("warning")
        if warning and warning != self._last_warnings.get(route):
            log.warning("the agent warns: %s", warning)
        self._last_warnings[route] = warning


class ByNumberClient(AgentClient):
    """An `AgentClient` for an application that goes by shard number.

    If the agent refuses that, `ask` passes the error to `on_refused` before it raises it.
    """

    _headers = BY_NUMBER_HEADERS

    def __init__(self, address: str, on_refused: Callable[[RefusedError], None]) -> None:
        super().__init__(address)
        self._on_refused = on_refused

    def ask(self, after: int | None) -> Answer:
        try:
            answer = super().ask(after)
            # An older agent ignores the header. The operator would then renumber the shards
            # without waiting for this pod to stop.
            if not answer.by_number:
                raise RefusedError(
                    f"the agent at {self._address} is too old for work by shard number: "
                    "upgrade the agent"
                )
        except RefusedError as error:
            self._on_refused(error)
            raise
        return answer

    def _error_of(self, response: HTTPResponse) -> Exception:
        if response.status == HTTPStatus.CONFLICT:
            return RefusedError(json.load(response)["error"])
        return super()._error_of(response)
