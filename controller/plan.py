"""A plan: what every unit does in every step, and what that costs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from stoker.controller.billing.books import itemised
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.state import Activity
from stoker.controller.timeline import Bools, Floats, Ints, Timeline, iso_time


@dataclass(frozen=True, eq=False)
class Schedule:
    """One unit's part of a plan. The fields are those of `Activity`, for each step."""

    flows: Mapping[str, Floats]
    running: Bools | None = None
    output: Floats | None = None
    mode: Ints | None = None
    soc: Floats | None = None

    def activity(self, step: int) -> Activity:
        return Activity(
            flows={bus: float(kw[step]) for bus, kw in self.flows.items()},
            running=None if self.running is None else bool(self.running[step]),
            output=None if self.output is None else float(self.output[step]),
            mode=0 if self.mode is None else int(self.mode[step]),
            soc=None if self.soc is None else float(self.soc[step]),
        )


@dataclass(frozen=True)
class Shortfall:
    """Something that the plant cannot do. `what` is the demand, the bus or the store."""

    what: str
    kwh: float
    cause: str


@dataclass(frozen=True, eq=False)
class Basis:
    """A simplex basis, by the labels of its rows and columns. A wrong one costs time, never correctness."""

    labels: Ints  # sorted
    status: NDArray[np.int8]

    def status_of(self, labels: Ints, otherwise: int) -> NDArray[np.int8]:
        if not len(self.labels):
            return np.full(len(labels), otherwise, np.int8)
        places = np.minimum(np.searchsorted(self.labels, labels), len(self.labels) - 1)
        return np.where(self.labels[places] == labels, self.status[places], np.int8(otherwise))


@dataclass(frozen=True, eq=False)
class WarmStart:
    """What one plan hands to the next, so that it need not start cold."""

    decisions: Mapping[str, Floats] = field(default_factory=dict)  # each whole-number variable, by step
    worth: Mapping[str, float] = field(default_factory=dict)  # of a kWh left in each store
    valued_at: float = -np.inf
    searched: PlanInputs | None = None  # the last situation in which the decisions were open to change
    sides: Floats | None = None  # by either-or rule and step, the whole number that it was held to, or NaN
    bases: Mapping[str, tuple[Timeline, Basis]] = field(default_factory=dict)  # by kind of linear program


@dataclass(frozen=True, eq=False)
class Plan:
    """Every unit's schedule over the horizon, with its cost and its shortfalls."""

    timeline: Timeline
    units: Mapping[str, Schedule]  # by machine name
    dumped: Mapping[str, Floats]  # kW, by bus
    bill: Mapping[tuple[str, str], Floats]  # (entry of `units` in the file, item) → money in each step
    shortfalls: tuple[Shortfall, ...] = ()
    status: Literal["optimal", "feasible"] = "feasible"
    gap: float | None = None
    objective: float = 0.0  # the cost less the worth of the energy that stores gain
    prices: Mapping[str, Floats] = field(default_factory=dict)  # of one more kWh on each bus, where known
    solve_seconds: float = 0.0
    seed: WarmStart = field(default_factory=WarmStart)
    metered: Mapping[str, Floats] = field(default_factory=dict)  # by quantity, the amount in each step

    @property
    def cost(self) -> float:
        return float(sum(money.sum() for money in self.bill.values()))

    def activities(self, step: int) -> dict[str, Activity]:
        return {name: schedule.activity(step) for name, schedule in self.units.items()}

    def as_json(self) -> dict[str, Any]:
        """The object of `stoker plan --json` and the `plan` topic."""
        units = self.units.items()
        return {
            "status": self.status,
            "cost": round(self.cost, 6),
            "bill": itemised((item, float(money.sum())) for item, money in self.bill.items()),
            "metered": {name: round(float(amounts.sum()), 6) + 0.0 for name, amounts in self.metered.items()},
            "gap": self.gap,
            "solve_seconds": round(self.solve_seconds, 4),
            "time": [iso_time(start, self.timeline.zone) for start in self.timeline.starts],
            "flows": {name: {bus: _listed(kw) for bus, kw in unit.flows.items()} for name, unit in units},
            "running": {name: unit.running.tolist() for name, unit in units if unit.running is not None},
            "mode": {name: unit.mode.tolist() for name, unit in units if unit.mode is not None},
            "soc": {name: _listed(unit.soc, 9) for name, unit in units if unit.soc is not None},
            "dumped": {bus: _listed(kw) for bus, kw in self.dumped.items()},
            "shortfalls": [
                {"what": s.what, "kwh": round(s.kwh, 6), "cause": s.cause} for s in self.shortfalls
            ],
        }


def _listed(values: Floats, digits: int = 7) -> list[float]:
    return [value + 0.0 for value in np.round(values, digits).tolist()]  # + 0.0 turns -0.0 into 0.0
