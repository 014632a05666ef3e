"""Yearly rules in a backtest, judged by the simulator's own meters."""

from dataclasses import dataclass, field
from typing import Any

from stoker.controller.billing.books import Item, itemised, open_books, period_around
from stoker.controller.timeline import INSTANT, local_time
from stoker.controller.year.standing import forfeits, standing, verdict
from stoker.controller.year.trajectory import Trajectory
from stoker.sim.simulator import Simulator


@dataclass
class YearlyAudit:
    """`years` has each calendar year's rules: how they ended, or how they stood when the run did."""

    simulator: Simulator
    years: dict[str, dict[str, Any]] = field(default_factory=dict)
    forfeited: dict[Item, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._open_year()

    def close_step(self) -> None:
        if self.simulator.plant.yearly.rules and self.simulator.now >= self._end - INSTANT:
            self._enter(verdict(self.simulator.plant, self._amounts(), self._bill()))
            self._open_year()

    def close_run(self, trajectory: Trajectory | None) -> None:
        """`trajectory` is what the controller expects of the rest of the year."""
        simulator = self.simulator
        if simulator.plant.yearly.rules and simulator.now > self._start:
            self._enter(standing(simulator.plant, self._amounts(), self._bill(), simulator.now, trajectory))

    def _open_year(self) -> None:
        simulator, plant = self.simulator, self.simulator.plant
        self._start, self._end = simulator.now, period_around(simulator.now, "year", plant.zone)[1]
        entered = open_books(plant, simulator.now).year.amounts if simulator.now == simulator.start else {}
        self._zero = {
            name: total - entered.get(name, 0.0) for name, total in simulator.utility.totals.items()
        }
        self._billed_before = simulator.bill

    def _amounts(self) -> dict[str, float]:
        return {name: total - self._zero[name] for name, total in self.simulator.utility.totals.items()}

    def _bill(self) -> dict[str, dict[str, float]]:
        bill = self.simulator.bill.items()
        return itemised((item, money - self._billed_before.get(item, 0.0)) for item, money in bill)

    def _enter(self, rules: dict[str, Any]) -> None:
        plant = self.simulator.plant
        self.years[str(local_time(self._start + INSTANT, plant.zone).year)] = rules
        for item, money in forfeits(plant, rules, self._bill()).items():
            self.forfeited[item] = self.forfeited.get(item, 0.0) + money
