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
KINDS = (WRITE, MINIMUM_TIME, DAILY_STARTS, STORE_LIMIT, GRID_LIMIT, AVOIDABLE)

MOST_KEPT = 1000


@dataclass(frozen=True)
class Breach:
    """How often, and by how much, one rule was broken."""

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
        self._counts: Counter[str] = Counter()
        self._lasted: dict[tuple[str, str], float] = {}
        self._excused: dict[str, float] = {}

    def counts(self) -> dict[str, int]:
        return dict.fromkeys(KINDS, 0) | self._counts

    def record(self, kind: str, what: str, time: float, detail: str) -> None:
        self._counts[kind] += 1
        if len(self.breaches) < MOST_KEPT:
            self.breaches.append(Breach(kind, what, time, detail))

    def outlasts_patience(self, kind: str, what: str, wrong: bool, seconds: float) -> bool:
        """True once in each spell of something being wrong, when that spell has gone on too long."""
        if not wrong:
            self._lasted.pop((kind, what), None)
            return False
        before = self._lasted.get((kind, what), 0.0)
        self._lasted[kind, what] = before + seconds
        return before <= self.patience < before + seconds

    def excuse(self, what: str, until: float) -> None:
        """A higher authority, such as an operator, may stop this machine early until then."""
        self._excused[what] = until

    def is_excused(self, what: str, time: float) -> bool:
        return time <= self._excused.get(what, -inf)
