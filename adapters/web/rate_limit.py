"""How often each client may ask."""

import time
from collections.abc import Callable

MOST_CLIENTS = 1000  # that are remembered


class RateLimiter:
    """`burst` at once, then `rate` a second."""

    def __init__(self, burst: float, rate: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._burst, self._rate, self._clock = burst, rate, clock
        self._left: dict[str, tuple[float, float]] = {}  # the client that asked last comes last

    def would_grant(self, client: str) -> bool:
        """Uses nothing up."""
        return self._allowance(client, self._clock()) >= 1

    def _allowance(self, client: str, now: float) -> float:
        left, then = self._left.get(client, (self._burst, now))
        return min(self._burst, left + (now - then) * self._rate)

    def grants(self, client: str) -> bool:
        now = self._clock()
        left = self._allowance(client, now)
        self._left.pop(client, None)
        self._left[client] = left - (left >= 1), now
        if len(self._left) > MOST_CLIENTS:
            del self._left[next(iter(self._left))]
        return left >= 1
