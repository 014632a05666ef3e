"""Sends alarms to mailboxes and chat services through Apprise, each from a thread of its own."""

import logging
import time
from collections import deque
from typing import Any

from stoker.adapters.worker import Worker
from stoker.controller.loop.alarm_catalogue import RANKS
from stoker.controller.plant.services import NoticeTarget, Priority

MOST_WAITING = 200
MOST_IN_ONE = 20  # notices that have piled up go out together
LONGEST_PAUSE = 300.0


class NoticeSender:
    """One target. A notice is repeated until it is taken; when too many wait, the oldest go."""

    def __init__(self, name: str, target: NoticeTarget, first_pause: float = 5.0) -> None:
        self.problem: str | None = None
        self._name, self._target, self._first_pause = name, target, first_pause
        self._pause, self._next_try = first_pause, 0.0
        self._waiting: deque[tuple[str, str]] = deque(maxlen=MOST_WAITING)
        self._batch: list[tuple[str, str]] = []
        self._service: Any = None
        self._worker = Worker(f"notices to {name}", self._work, rest=first_pause)
        self._worker.start()

    def send(self, title: str, body: str, priority: Priority) -> None:
        if RANKS.index(priority) <= RANKS.index(self._target.priority):
            self._waiting.append((title, body))
            self._worker.wake()

    def close(self) -> None:
        self._worker.finish(2.0)

    def _work(self) -> None:
        if self._service is None:
            self._service = _service(self._target.url.get_secret_value())
        if not len(self._service):
            self.problem = f"connections.notices.{self._name}.url is not a URL that Apprise can send to"
            return
        while (self._batch or self._waiting) and time.monotonic() >= self._next_try:
            while self._waiting and len(self._batch) < MOST_IN_ONE:
                self._batch.append(self._waiting.popleft())
            if self._deliver():
                self._batch, self.problem, self._pause = [], None, self._first_pause
            else:
                self.problem = f"notices to {self._name} cannot be delivered; they are tried again"
                self._next_try = time.monotonic() + self._pause
                self._pause = min(2 * self._pause, LONGEST_PAUSE)

    def _deliver(self) -> bool:
        """Declared as text, so that Apprise escapes it for a service that reads HTML."""
        (title, body), *more = self._batch
        if more:
            title = f"{title}, and {len(more)} more"
            body = "\n\n".join(f"{heading}\n{text}" for heading, text in self._batch)
        return bool(self._service.notify(title=_inert(title), body=_inert(body), body_format="text"))


def _service(url: str) -> Any:
    logging.getLogger("apprise").disabled = True  # its messages quote URLs, and these are secrets
    import apprise  # it takes long to load

    service = apprise.Apprise(
        asset=apprise.AppriseAsset(async_mode=False, app_id="Stoker", app_desc="Stoker")
    )
    service.add([url])  # a plain string would be split at its commas
    return service


def _inert(text: str) -> str:
    """A zero-width space keeps a name such as @everyone from calling a whole chat room."""
    return text.replace("@", "@\u200b").replace("<!", "<\u200b!")
