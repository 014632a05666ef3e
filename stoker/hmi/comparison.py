"""Runs the baselines beside the plant, on a thread of its own: in shadow mode it waits for a solver."""

import logging
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress

from pydantic import TypeAdapter

from stoker.adapters.record.entries import Key
from stoker.adapters.record.writer import Record
from stoker.adapters.solver_process import SolverProcess
from stoker.adapters.throttle import Throttle
from stoker.adapters.worker import Worker
from stoker.controller.loop.rules.policies import rival_policies
from stoker.controller.loop.saved_state import Mode
from stoker.controller.loop.status import LoopStatus
from stoker.controller.timeline import HOUR
from stoker.hmi.sampling import RowBuilder, flows_and_levels
from stoker.hmi.savings import Savings, Score

log = logging.getLogger(__name__)

MOST_WAITING = 2000  # polls; past it the oldest are dropped
LIVE_RULES = ("heat-led", "price-led", "self-consumption")  # each costs a second controller's work
SCORES, SCORES_FORMAT = "scores", TypeAdapter(dict[Mode, dict[str, Score]])


class Comparison:
    """`spells` are the comparisons under way. `scores` are the totals of all spells, by mode and baseline.

    Its rows have the keys (compared, BASELINE), the share of the time that counts, and (net, BASELINE, plant)
    and (net, BASELINE, baseline), the two net costs an hour.
    """

    spells: Sequence[Savings] = ()

    def __init__(self, record: Record) -> None:
        self.scores: dict[Mode, dict[str, Score]] = {}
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
        mode = status.carried.mode
        if not (self.spells and all(spell.can_follow(status) for spell in self.spells)):
            self._begin(status)
        elif not self._advance(status):
            return
        if self.spells:
            latest = {spell.baseline: spell.score for spell in self.spells}
            self.scores = self.scores | {mode: self.scores.get(mode, {}) | latest}
            self._record.keep(SCORES, SCORES_FORMAT.dump_python(self.scores, mode="json"))

    def _begin(self, status: LoopStatus) -> None:
        """Shadow mode needs a second solver process, which is started only where there is a page."""
        self._dismiss()
        mode, plant = status.carried.mode, status.topology.plant
        scores = self.scores.get(mode, {})
        if status.present.forecast.unknown:
            return
        if mode == "auto":
            rules = [rule for rule in rival_policies(plant) if rule in LIVE_RULES]
            self.spells = [Savings(status, None, scores.get(rule), rule) for rule in rules]
        elif mode == "shadow" and plant.connections.web:
            self._solver = SolverProcess(plant, background=True)
            self.spells = [Savings(status, self._solver, scores.get("Stoker"))]

    def _advance(self, status: LoopStatus) -> bool:
        """Whether the models have moved on, which they do together."""
        values: dict[Key, float] = {}
        for spell in self.spells:
            if stretch := spell.follow(status):
                since, name = stretch.since, spell.baseline
                values["compared", name] = float(not spell.pause)
                for side, money in (("plant", stretch.plant), ("baseline", stretch.twin)):
                    values["net", name, side] = money * HOUR / (status.time - since)
                values.update(flows_and_levels(spell.baseline_model.moment) if spell.mode == "shadow" else ())
        if values:
            self._rows.add(since, status.time, status, "", values)
        return bool(values)

    def _dismiss(self) -> None:
        solver, self._solver, self.spells = self._solver, None, ()
        if solver:
            solver.close()
