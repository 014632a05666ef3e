"""Turns designs into jobs, and has each job run once."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple
from hashlib import sha256
from importlib.metadata import version
from typing import Any

from stoker.controller.plant.plant import Plant
from stoker.controller.plant.values import format_duration
from stoker.sim.executor import Workers
from stoker.sim.sizing.days import TypicalDays
from stoker.sim.sizing.edits import edited, edits_for
from stoker.sim.sizing.journal import Journal
from stoker.sim.sizing.operation import Job, Outcome, PriceChange, Setting, operate
from stoker.sim.sizing.space import Design, Space

Case = tuple[Design, PriceChange | None]
Progress = Callable[[str, int, int], None]  # the stage, its jobs done, its jobs known so far

METHOD = 2  # in each job's name, so that a journal's outcomes by an earlier method are worked out anew

# A job is sent to other computers, so it holds no connection and no secret.
NOT_FOR_OPERATION = ("connections", "points", "signals", "series", "forecast", "sizing")


def for_operation(data: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in data.items() if key not in NOT_FOR_OPERATION}


def study_digest(data: Mapping[str, Any], setting: Setting) -> str:
    """Investment is not in it, so other prices for building use the same outcomes."""
    terms = (setting.start, setting.days, setting.step, setting.lookahead, setting.gap, setting.solver)
    digest = sha256(
        json.dumps([version("stoker"), for_operation(data), terms, list(setting.series)]).encode()
    )
    for series in setting.series.values():
        digest.update(series.edges.tobytes() + series.values.tobytes())
    return digest.hexdigest()


class Trials:
    """Evaluates designs, each at most once."""

    def __init__(
        self,
        plant: Plant,
        data: Mapping[str, Any],
        space: Space,
        setting: Setting,
        workers: Workers,
        journal: Journal,
        progress: Progress | None = None,
    ) -> None:
        self.plant, self.space, self.setting = plant, space, setting
        self._data, self._workers, self._journal, self._progress = data, workers, journal, progress
        self._stage, self._done = "", 0

    def begin(self, stage: str) -> None:
        self._stage, self._done = stage, 0

    def outcomes(self, cases: Sequence[Case], days: range | TypicalDays) -> list[Outcome]:
        method = repr((days, METHOD, self.setting.by_day))
        known, calendar = self._journal.outcomes, sha256(method.encode()).hexdigest()[:12]
        names = [json.dumps([self.space.named(d), calendar, price and astuple(price)]) for d, price in cases]
        wanted = {name: case for name, case in zip(names, cases, strict=True) if name not in known}
        jobs = [self.job(design, days, price) for design, price in wanted.values()]
        total, order = self._done + len(jobs), list(wanted)
        if jobs:
            self._show(total)
        for place, outcome in self._workers.run(operate, jobs):
            self._journal.add(order[place], outcome)
            self._done += 1
            self._show(total)
        return [known[name] for name in names]

    def _show(self, total: int) -> None:
        if self._progress:
            self._progress(self._stage, self._done, total)

    def job(self, design: Design, days: range | TypicalDays, price: PriceChange | None = None) -> Job:
        data = edited(self._data, edits_for(self.plant, self._data, self.space.by_unit(design)))
        control = {"step": format_duration(self.setting.step)}
        return Job(self.setting, for_operation(data) | {"control": control}, days, price)
