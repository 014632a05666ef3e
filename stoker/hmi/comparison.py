"""Runs the baseline beside the plant, on a thread of its own: in shadow mode it waits for a solver."""

import logging
import time
from collections import deque
from contextlib import suppress

from pydantic import TypeAdapter

from stoker.adapters.record.entries import Key
from stoker.adapters.record.writer import Record
from stoker.adapters.solver_process import SolverProcess
from stoker.adapters.throttle import Throttle
from stoker.adapters.worker import Worker
from stoker.controller.loop.saved_state import Mode
from stoker.controller.loop.status import LoopStatus
from stoker.controller.timeline import HOUR
from stoker.hmi.sampling import RowBuilder, flows_and_levels
from stoker.hmi.savings import Savings, Score

log = logging.getLogger(__name__)

MOST_WAITING = 2000  # polls; past it the oldest are dropped
SCORES, SCORES_FORMAT = "scores", TypeAdapter(dict[Mode, Score])
PLANT_COST, BASELINE_COST, COMPARED = ("net", "plant"), ("net", "baseline"), ("compared",)


class Comparison:
    """`savings` is the spell under way, and `scores` are the totals of all spells, by mode."""

    savings: Savings | None = None

    def __init__(self, record: Record) -> None:
        self.scores: dict[Mode, Score] = {}
        with suppress(ValueError):
            self.scores = SCORES_FORMAT.validate_python(record.document(SCORES) or {})
        self._record, self._rows = record, RowBuilder(record, "baseline")
        self._waiting: deque[LoopStatus] = deque(maxlen=MOST_WAITING)
        self._solver: SolverProcess | None = None
        self._complaints = Throttle(HOUR)
        self._worker = Worker("baseline", self._catch_up)
        self._worker.start()

    def take(self, status: LoopStatus) -> None:
        self._waiting.append(status)
        self._worker.wake()

    def close(self) -> None:
        self._worker.stop()
        self._dismiss()
        self._worker.stop(timeout=2.0)
        self._dismiss()

    def _catch_up(self) -> None:
        while self._waiting and not self._worker.stopping:
            try:
                self.follow(self._waiting.popleft())
            except Exception:
                self._dismiss()
                if self._complaints.due(time.monotonic()):
                    log.exception("The comparison with the baseline met an error, and starts again")

    def follow(self, status: LoopStatus) -> None:
        """Shadow mode needs a second solver process, which is started only where there is a page."""
        mode, savings, plant = status.carried.mode, self.savings, status.topology.plant
        if savings is None or not savings.can_follow(status):
            self._dismiss()
            if mode == "safe" or status.present.forecast.unknown:
                return
            if mode == "shadow" and not plant.connections.web:
                return
            self._solver = SolverProcess(plant, background=True) if mode == "shadow" else None
            self.savings = savings = Savings(status, self._solver, self.scores.get(mode))
        elif stretch := savings.follow(status):
            hours = (status.time - stretch.since) / HOUR
            values: dict[Key, float] = {
                PLANT_COST: stretch.plant / hours,
                BASELINE_COST: stretch.twin / hours,
            }
            values[COMPARED] = float(not savings.pause)
            values.update(flows_and_levels(savings.baseline_model.moment) if mode == "shadow" else ())
            self._rows.add(stretch.since, status.time, status, savings.baseline, values)
        else:
            return
        self.scores = self.scores | {mode: savings.score}
        self._record.keep(SCORES, SCORES_FORMAT.dump_python(self.scores, mode="json"))

    def _dismiss(self) -> None:
        solver, self._solver, self.savings = self._solver, None, None
        if solver:
            solver.close()
