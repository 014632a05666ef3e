"""Work that is done at most once in an interval."""

from math import inf


class Throttle:
    """Says yes once in each `interval`, and at once when the clock has gone back."""

    def __init__(self, interval: float) -> None:
        self._interval, self._last = interval, -inf

    def due(self, now: float, anyway: bool = False) -> bool:
        due = anyway or not 0 <= now - self._last < self._interval
        self._last = now if due else self._last
        return due
