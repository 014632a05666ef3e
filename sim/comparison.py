"""A run beside the rules and the optimum with hindsight, over the same span and from the same state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from controller.errors import PlanningError
from controller.forecast.series import Series
from controller.loop.rules import POLICIES
from controller.plant.plant import Plant
from controller.plant.units.base import Profiles
from controller.plant.units.converter import Converter
from controller.plant.units.grid import Grid
from controller.situation import Situation
from sim.backtest import Progress, backtest
from sim.faults import Fault
from sim.hindsight import Hindsight, hindsight
from sim.record import Record, worth_of_stored


@dataclass(frozen=True, eq=False)
class Comparison:
    subject: Record
    profiles: Mapping[str, Profiles]  # over the subject's steps
    baselines: Sequence[Record]
    hindsight: Hindsight | None = None
    notes: Sequence[str] = ()

    @property
    def records(self) -> list[Record]:
        return [self.subject, *self.baselines, *([self.hindsight.record] if self.hindsight else [])]

    @cached_property
    def worth(self) -> dict[str, float]:
        return worth_of_stored(self.subject.plant, self.profiles)

    def net_cost(self, record: Record) -> float:
        return record.cost - record.stored_worth(self.worth)

    def saving(self, other: Record) -> float:
        """How much less the subject costs."""
        return self.net_cost(other) - self.net_cost(self.subject)


def compare(
    subject: Record,
    series: Mapping[str, Series],
    with_hindsight: bool = False,
    progress: Progress | None = None,
    faults: Sequence[Fault] = (),
) -> Comparison:
    """The rules run against the simulator, and meet the same `faults`."""
    plant, start, end = subject.plant, subject.timeline.start, subject.timeline.end
    policies = [policy for policy in _policies(plant) if policy != subject.label.split()[0]]
    parts = _Parts(progress, len(policies) + with_hindsight)
    baselines = [
        Record.of_backtest(backtest(plant, series, start, end, policy, progress=parts.next(), faults=faults))
        for policy in policies
    ]
    best, notes = None, []
    if with_hindsight:
        try:
            best = hindsight(plant, series, start, end, parts.next())
        except PlanningError as error:
            notes.append(f"There is no plan with hindsight to compare with: {error}.")
    if best and faults:
        notes.append("The rules meet the scenario's faults too. The plan with hindsight meets none.")
    if best and plant.yearly.rules:
        notes.append(
            "The plan with hindsight spends yearly budgets as it goes, and counts credits as earned whatever "
            "their thresholds. “stoker year” plans the whole year under those rules."
        )
    profiles = Situation.from_series(plant, subject.timeline, series).profiles
    return Comparison(subject, profiles, baselines, best, notes)


def _policies(plant: Plant) -> list[str]:
    """Without engines, two rules have nothing to tell apart. Without a grid, the engines cannot rest."""
    engines = [unit for unit in plant.of_kind(Converter).values() if unit.type == "chp"]
    made = {bus for unit in engines for bus in unit.buses if plant.buses[bus].carrier == "electricity"}
    is_island = bool(made) and made.isdisjoint(grid.bus for grid in plant.of_kind(Grid).values())
    pointless = {"power-led": not engines, "no-chp": not engines or is_island}
    return [policy for policy in POLICIES if not pointless.get(policy)]


class _Parts:
    """One progress in hundredths, for several runs in turn."""

    def __init__(self, progress: Progress | None, count: int) -> None:
        self._progress, self._count, self._begun = progress, count, 0

    def next(self) -> Progress:
        self._begun += 1
        return self._show

    def _show(self, done: int, total: int) -> None:
        if self._progress:
            self._progress(max(100 * ((self._begun - 1) * total + done) // (self._count * total), 1), 100)
