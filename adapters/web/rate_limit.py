"""How often each client may ask."""

import time
from collections.abc import Callable

MOST_CLIENTS = 1000  # that are remembered


class RateLimiter:
    """`burst` at once, then `rate` a second."""

    def __init__(self, burst: float, rate: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._burst, self._rate, self._clock = burst, rate, clock
        self._left: dict[str, tuple[float, float]] = {}  # the client that asked last comes last

    def grants(self, client: str) -> bool:
        now = self._clock()
        left, then = self._left.pop(client, (self._burst, now))
        left = min(self._burst, left + (now - then) * self._rate)
        self._left[client] = left - (left >= 1), now
        if len(self._left) > MOST_CLIENTS:
            del self._left[next(iter(self._left))]
        return left >= 1
