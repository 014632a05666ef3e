"""Posting alarms to a URL, in order, from a thread of its own."""

import json
import logging
import threading
from collections import deque
from collections.abc import Mapping
from http import HTTPStatus
from time import monotonic
from typing import Any, Self

import urllib3

from stoker.controller.plant.wiring import WebhookConnection

log = logging.getLogger(__name__)

logging.getLogger("urllib3").setLevel(logging.ERROR)  # below that it logs URLs, and this one is a secret

MOST_WAITING = 200
TIMEOUT = 10.0
LONGEST_PAUSE = 60.0
WORTH_REPEATING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


class Webhook:
    """A notice is repeated until the receiver takes or refuses it. When too many wait, the oldest go."""

    def __init__(self, connection: WebhookConnection, first_pause: float = 1.0) -> None:
        self.problem: str | None = None
        self._url = connection.url.get_secret_value()
        self._headers = {"Content-Type": "application/json", "User-Agent": "stoker"}
        if connection.token:
            self._headers["Authorization"] = f"Bearer {connection.token.get_secret_value()}"
        self._first_pause = first_pause
        self._waiting: deque[bytes] = deque(maxlen=MOST_WAITING)
        self._changed, self._closing = threading.Condition(), threading.Event()
        self._thread = threading.Thread(target=self._work, name="webhook", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def send(self, payload: Mapping[str, Any]) -> None:
        with self._changed:
            self._waiting.append(json.dumps(payload).encode())
            self._changed.notify_all()

    def close(self, timeout: float = 2.0) -> None:
        deadline = monotonic() + timeout
        with self._changed:
            self._changed.wait_for(lambda: not self._waiting or self.problem, timeout)
            self._closing.set()
            self._changed.notify_all()
        self._thread.join(max(deadline - monotonic(), 0))

    def _work(self) -> None:
        pause = self._first_pause
        while (body := self._next()) is not None:
            settled, problem = self._post(body)
            if problem and problem != self.problem:
                log.warning("%s", problem)
            with self._changed:
                self.problem = problem
                if settled and self._waiting[0] is body:
                    self._waiting.popleft()
                self._changed.notify_all()
            self._closing.wait(0 if settled else pause)
            pause = self._first_pause if settled else min(2 * pause, LONGEST_PAUSE)

    def _next(self) -> bytes | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closing.is_set())
            return None if self._closing.is_set() else self._waiting[0]

    def _post(self, body: bytes) -> tuple[bool, str | None]:
        """Whether the notice is done with, and what went wrong. An error's own text may quote the URL."""
        try:
            with urllib3.PoolManager(timeout=TIMEOUT, retries=False) as pool:
                reply = pool.request("POST", self._url, body, headers=self._headers, preload_content=False)
                reply.close()
        except Exception as error:
            return False, f"the webhook cannot be reached ({type(error).__name__})"
        if reply.status < HTTPStatus.MULTIPLE_CHOICES:
            return True, None
        may_pass = reply.status >= HTTPStatus.INTERNAL_SERVER_ERROR or reply.status in WORTH_REPEATING
        return not may_pass, f"the webhook answers with HTTP status {reply.status}"
