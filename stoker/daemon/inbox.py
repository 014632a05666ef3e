"""What other threads hand to the poll job, which alone touches the controller."""

import threading
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from controller.forecast.series import Series
from controller.plan import Plan
from controller.solve.request import PlanRequest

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
class Offer:
    """A newer forecast. It has a reply only if it is refused."""

    name: str
    series: Series
    reply: Future[Reply] = field(default_factory=Future)

    @property
    def topic(self) -> str:
        return f"forecast/{self.name}"


@dataclass(frozen=True)
class Answer:
    """A plan, or the cause of there being none. `seconds` count from the snapshot."""

    request: PlanRequest
    outcome: Plan | str
    seconds: float


Letter = Command | Offer | Answer
MOST_WAITING: dict[type, int] = {Command: 5000, Offer: 100}  # forecasts never keep a command out


def refusal(topic: str, reason: str) -> Reply:
    return {"id": None, "topic": topic, "accepted": False, "reason": reason}


class Inbox:
    def __init__(self, wake: Callable[[], None]) -> None:
        self._wake = wake
        self._letters: list[Letter] = []
        self._counts: Counter[type] = Counter()
        self._lock = threading.Lock()

    def put(self, letter: Letter) -> None:
        kind = type(letter)
        with self._lock:
            if isinstance(letter, Answer) or self._counts[kind] < MOST_WAITING[kind]:
                self._letters.append(letter)
                self._counts[kind] += 1
            else:
                letter.reply.set_result(refusal(letter.topic, "too many messages are waiting"))
        self._wake()

    def take(self) -> list[Letter]:
        with self._lock:
            letters, self._letters = self._letters, []
            self._counts.clear()
        return letters
