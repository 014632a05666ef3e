"""The simulator's own count of what a controller did wrong."""

from collections import Counter
from dataclasses import dataclass
from math import inf

WRITE = "write outside limits"
MINIMUM_TIME = "minimum time"
DAILY_STARTS = "starts per day"
STORE_LIMIT = "store limit"
GRID_LIMIT = "grid limit"
AVOIDABLE = "avoidable unserved demand"
FAULTED_ORDER = "order to a faulted machine"
KINDS = (WRITE, MINIMUM_TIME, DAILY_STARTS, STORE_LIMIT, GRID_LIMIT, AVOIDABLE, FAULTED_ORDER)

MOST_KEPT = 1000
RECOVERY = 0.25  # seconds of patience that each good second wins back


@dataclass(frozen=True)
class Breach:
    """One broken rule."""

    kind: str
    what: str
    time: float
    detail: str


class Audit:
    """Counts every breach and keeps the first ones. `patience` is the time a controller gets to react."""

    def __init__(self, patience: float) -> None:
        self.patience = patience
        self.breaches: list[Breach] = []
        self.hidden: set[str] = set()  # the points that do not show the truth
        self.over_limit_kwh: dict[str, float] = {}  # by grid; every kWh counts, however brief the spell
        self._counts: Counter[str] = Counter()
        self._lasted: dict[tuple[str, str], float] = {}
        self._reported: set[tuple[str, str]] = set()
        self._excused: dict[str, float] = {}

    def counts(self) -> dict[str, int]:
        return dict.fromkeys(KINDS, 0) | self._counts

    def record(self, kind: str, what: str, time: float, detail: str) -> None:
        self._counts[kind] += 1
        if len(self.breaches) < MOST_KEPT:
            self.breaches.append(Breach(kind, what, time, detail))

    def outlasts_patience(
        self, kind: str, what: str, wrong: bool, seconds: float, patience: float | None = None
    ) -> bool:
        """True once in each spell of something being wrong, when it has been so for too long.

        Patience comes back slowly, so spells that follow each other closely add up.
        """
        key, patience = (kind, what), self.patience if patience is None else patience
        if not wrong:
            self._reported.discard(key)
            if key in self._lasted:
                self._lasted[key] = max(min(self._lasted[key], patience) - RECOVERY * seconds, 0.0)
            return False
        self._lasted[key] = self._lasted.get(key, 0.0) + seconds
        is_new = self._lasted[key] > patience and key not in self._reported
        self._reported.update([key] * is_new)
        return is_new

    def add_over_limit(self, grid: str, kwh: float) -> None:
        self.over_limit_kwh[grid] = self.over_limit_kwh.get(grid, 0.0) + kwh

    def excuse(self, what: str, until: float) -> None:
        """A higher authority, such as an operator, may stop this machine early until then."""
        self._excused[what] = until

    def is_excused(self, what: str, time: float) -> bool:
        return time <= self._excused.get(what, -inf)
