"""What other threads hand to the poll job, which alone touches the controller."""

import threading
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from stoker.controller.plan import Plan
from stoker.controller.series import Series
from stoker.controller.solve.request import PlanRequest

Reply = dict[str, Any]


@dataclass(frozen=True)
class Command:
    """`topic` is `mode/set`, `override/UNIT/set` or `request/set`, whichever way the command came."""

    topic: str
    payload: bytes
    who: str
    retained: bool = False
    oversized: bool = False
    reply: Future[Reply] = field(default_factory=Future)


@dataclass(frozen=True)
class ForecastUpdate:
    """A newer forecast. It has a reply only if it is refused."""

    name: str
    series: Series
    reply: Future[Reply] = field(default_factory=Future)

    @property
    def topic(self) -> str:
        return f"forecast/{self.name}"


@dataclass(frozen=True)
class SolverAnswer:
    """A plan, or the cause of there being none. `seconds` count from the snapshot."""

    request: PlanRequest
    outcome: Plan | str
    seconds: float


InboxMessage = Command | ForecastUpdate | SolverAnswer
MOST_WAITING: dict[type, int] = {Command: 5000, ForecastUpdate: 100}  # forecasts never keep a command out


def refusal(topic: str, reason: str) -> Reply:
    return {"id": None, "topic": topic, "accepted": False, "reason": reason}


class Inbox:
    """A bounded queue of messages for the poll job."""

    def __init__(self, wake: Callable[[], None]) -> None:
        self._wake = wake
        self._messages: list[InboxMessage] = []
        self._counts: Counter[type] = Counter()
        self._lock = threading.Lock()

    def put(self, message: InboxMessage) -> None:
        kind = type(message)
        with self._lock:
            if isinstance(message, SolverAnswer) or self._counts[kind] < MOST_WAITING[kind]:
                self._messages.append(message)
                self._counts[kind] += 1
            else:
                message.reply.set_result(refusal(message.topic, "too many messages are waiting"))
        self._wake()

    def take(self) -> list[InboxMessage]:
        with self._lock:
            messages, self._messages = self._messages, []
            self._counts.clear()
        return messages
