"""Everything that a plan is made from, besides the plant file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Self

from stoker.controller.billing.books import Books
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.state import PlantState
from stoker.controller.plant.units.base import Profiles
from stoker.controller.series import Series
from stoker.controller.timeline import Timeline


@dataclass(frozen=True)
class Restriction:
    """What an override, a fault or a lockout imposes on a unit, in the steps that begin before `until`.

    `run=False` beats minimum times. `run=True` and a converter's setpoint wait for them.
    """

    run: bool | None = None
    setpoint: float | None = None
    until: float = inf


@dataclass(frozen=True, eq=False)
class PlanInputs:
    """All three mappings are by machine name. Live limits and measured loads go into `profiles`."""

    timeline: Timeline
    profiles: Mapping[str, Profiles]
    state: PlantState
    holds: Mapping[str, Restriction] = field(default_factory=dict)
    books: Books | None = None  # by default the plant file's totals
    goes_on: bool = False  # whether peaks, tiers and caps are judged with the time after the horizon in mind
    guidance: Mapping[str, float] = field(default_factory=dict)  # from a longer view than the horizon

    @classmethod
    def from_series(
        cls, plant: Plant, timeline: Timeline, series: Mapping[str, Series], state: PlantState | None = None
    ) -> Self:
        """The series must cover the timeline. The state is by default the plant file's."""
        means = {name: series[name].mean_over(timeline.edges) for name in plant.series_names}
        return cls(timeline, plant.profiles(timeline, means), state or plant.initial_state(timeline.start))
