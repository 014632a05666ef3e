"""Keeps the last day and the comparison up to date, on a thread of its own."""

import logging
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from pydantic import ConfigDict, TypeAdapter, with_config

from stoker.adapters.persistence import PAGE, StatePersistence
from stoker.adapters.solver_process import SolverProcess
from stoker.adapters.throttle import Throttle
from stoker.adapters.worker import Worker
from stoker.controller.loop.saved_state import Mode
from stoker.controller.loop.status import LoopStatus
from stoker.controller.timeline import HOUR, MINUTE
from stoker.hmi.savings import Savings, Score
from stoker.hmi.trends import Slot, Trends, prices_of, values_of

log = logging.getLogger(__name__)

MOST_WAITING = 500  # polls; past it the oldest are dropped
SAVE_EACH = 15 * MINUTE


@with_config(ConfigDict(allow_inf_nan=False))
@dataclass(frozen=True)
class SavedPage:
    """What the page keeps across a restart."""

    slots: dict[int, Slot] = field(default_factory=dict)
    scores: dict[Mode, Score] = field(default_factory=dict)


_FORMAT = TypeAdapter(SavedPage)


class Recorder:
    """Records the trends and the savings."""

    def __init__(self, persistence: StatePersistence) -> None:
        memory = persistence.load(PAGE, _FORMAT.validate_python) or SavedPage()
        self.past, self.scores = Trends(memory.slots), memory.scores
        self.comparison: Savings | None = None
        self._persistence, self._saves, self._complaints = persistence, Throttle(SAVE_EACH), Throttle(HOUR)
        self._waiting: deque[LoopStatus] = deque(maxlen=MOST_WAITING)
        self._last: LoopStatus | None = None
        self._solver: SolverProcess | None = None
        self._worker = Worker("page", self._catch_up)
        self._worker.start()

    def take(self, moment: LoopStatus) -> None:
        """Never waits."""
        self._waiting.append(moment)
        self._worker.wake()

    def close(self) -> None:
        self._worker.stop()
        self._dismiss()
        self._worker.stop(timeout=2.0)
        self._save()

    def _catch_up(self) -> None:
        while self._waiting and not self._worker.stopping:
            self._record(self._waiting.popleft())
        if self._saves.due(time.monotonic()):
            self._save()

    def _record(self, moment: LoopStatus) -> None:
        last, self._last = self._last or moment, moment
        values = dict(values_of(moment)) | dict(prices_of(last))
        try:
            self._compare(moment)
        except Exception:
            self._dismiss()
            if self._complaints.due(time.monotonic()):
                log.exception("The page's comparison met an error, and starts again")
        if (comparison := self.comparison) and comparison.mode == "shadow":
            values.update(values_of(comparison.baseline_model.moment, "twin"))
        self.past.add(last.time, moment.time, values)

    def _compare(self, moment: LoopStatus) -> None:
        mode, comparison = moment.carried.mode, self.comparison
        if comparison and comparison.can_follow(moment):
            comparison.follow(moment)
        else:
            self._dismiss()
            if mode == "safe" or moment.present.forecast.unknown:
                return
            self._solver = SolverProcess(moment.topology.plant, background=True) if mode == "shadow" else None
            self.comparison = comparison = Savings(moment, self._solver, self.scores.get(mode))
        self.scores = self.scores | {mode: comparison.score}

    def _dismiss(self) -> None:
        solver, self._solver, self.comparison = self._solver, None, None
        if solver:
            solver.close()

    def _save(self) -> None:
        data: Any = _FORMAT.dump_python(SavedPage(self.past.slots(), self.scores), mode="json")
        self._persistence.keep(PAGE, data)
