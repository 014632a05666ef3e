"""The estimator's result for one poll."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from stoker.controller.plant.plant import Plant
from stoker.controller.plant.state import Activity, UnitState


@dataclass(frozen=True, slots=True)
class PlantEstimate:
    """What the plant is doing: measured where it is measured, and following the orders where it is not."""

    time: float
    states: Mapping[str, UnitState]
    flows: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # unit → bus → kW
    residual: Mapping[str, float] = field(default_factory=dict)  # kW that a bus gets beyond those flows
    unlisted: Mapping[str, float] = field(default_factory=dict)  # the same, when its grid meter last kept up
    started: tuple[str, ...] = ()  # the starts that have not been billed yet
    lost_levels: frozenset[str] = frozenset()  # stores that the model has carried on for as long as it may
    curtailed: frozenset[str] = frozenset()  # sources at their limits, whose meters hide what is on offer
    alarms: Mapping[str, str] = field(default_factory=dict)
    read_levels: Mapping[str, float] = field(default_factory=dict)  # by the sensors alone, where believed

    def switched(self, plant: Plant, activities: Mapping[str, Activity], at: Mapping[str, float]) -> Self:
        """With those units running or stopped from now on, or from an earlier time that `at` gives."""
        changed = {}
        for name, activity in activities.items():
            state, time = self.states[name], at.get(name, self.time)
            is_same = activity.mode in (0, state.mode) and activity.output == state.output
            if activity.running != state.running or (state.running and not is_same):
                changed[name] = plant.machines[name].advance(state, activity, time, time, plant.zone)
        if not changed:
            return self
        started = (name for name, state in changed.items() if state.running and not self.states[name].running)
        return replace(self, states={**self.states, **changed}, started=(*self.started, *started))
