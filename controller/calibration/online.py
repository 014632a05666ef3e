"""Learning while the plant runs: the estimator, run every day on the last weeks' readings.

A value replaces the file's only when the readings determine it, and when it differs from the file by more
than its own error and a deadband. It is then held within `learning.max_change` of the file's. It stays until
later readings determine it anew, so a summer without the engine forgets nothing.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np

from stoker.controller.calibration.equations import Balances, Equation
from stoker.controller.calibration.estimator import Estimate, estimate, has_moved
from stoker.controller.calibration.parameters import FLOWS, Parameter, efficiencies, parameters_of
from stoker.controller.calibration.recorder import Recorder
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.converter import Converter, point_key
from stoker.controller.plant.units.store import Store
from stoker.controller.timeline import DAY, HOUR, Floats

SOONEST_FIT = 3 * HOUR  # just after a start or a reset; the interval then grows to a day
DAY_HOURS = DAY / HOUR


@dataclass(frozen=True, slots=True)
class LearnedValue:
    """What plans use in place of `filed`. `cost_per_day` is of the difference, as the plant has run."""

    filed: float
    value: float
    error: float
    cost_per_day: float = 0.0
    is_bounded: bool = False  # the readings lie further from the file than it may go


@dataclass(frozen=True)
class SavedCalibration:
    """What has been learned, by each parameter's key, and the machines that an operator has frozen."""

    values: dict[str, LearnedValue] = field(default_factory=dict)
    frozen: tuple[str, ...] = ()


class Calibration:
    """Learns curves, capacities and losses from the polls, and says how they differ from the file."""

    def __init__(self, plant: Plant, saved: SavedCalibration | None = None) -> None:
        saved = saved or SavedCalibration()
        self._plant, self._recorder = plant, Recorder(plant)
        self._parameters = parameters_of(plant, plant.points)
        self._learned = {  # a value that was learned against another file's is dropped
            parameter: value
            for own in self._parameters.values()
            for parameter in own
            if (value := saved.values.get(parameter.key)) and value.filed == parameter.filed
        }
        self._frozen = set(saved.frozen) & self._parameters.keys()
        self._implausible: dict[Parameter, float] = {}
        self._began = self._due = inf
        self.follows_profiles = self._recorder.follows_profiles
        self._publish()

    def observe(
        self,
        now: float,
        values: Mapping[str, float],
        levels: Mapping[str, float],
        prices: Callable[[], Mapping[str, float]],
    ) -> None:
        """One poll. `levels` are as the sensors show them, and `prices` gives each bus's for a kWh."""
        if not self._plant.learning.enabled:
            return
        self._recorder.add(now, values, levels)
        if self._began == inf:
            self._began, self._due = now, now + SOONEST_FIT
        if now >= self._due:
            self._due = now + min(max((now - self._began) / 3, SOONEST_FIT), DAY)
            self._fit(prices)

    def freeze(self, machine: str, frozen: bool) -> None:
        (self._frozen.add if frozen else self._frozen.discard)(machine)
        self._publish()

    def reset(self, machine: str) -> None:
        """Back to the file's values, as after an overhaul. Its readings so far are forgotten too."""
        for parameter in self._parameters.get(machine, ()):
            self._learned.pop(parameter, None)
            self._implausible.pop(parameter, None)
            for sharing in self._machines_of(parameter):
                self._recorder.forget(sharing)
        self._began = inf
        self._publish()

    def is_frozen(self, machine: str) -> bool:
        return machine in self._frozen or machine in self._plant.learning.frozen

    def saved(self) -> SavedCalibration:
        return SavedCalibration(
            {p.key: value for p, value in self._learned.items()}, tuple(sorted(self._frozen))
        )

    def as_json(self) -> dict[str, list[dict[str, Any]]]:
        """By machine: each value that plans take from the readings, beside the file's."""
        return {
            machine: [
                {
                    "what": p.label,
                    "unit": p.unit,
                    "filed": float(f"{p.filed:.5g}"),
                    "learned": float(f"{value.value:.4g}"),
                    "standard_error": float(f"{value.error:.2g}"),
                }
                for p in own
                if self._plant.learning.enabled and (value := self._learned.get(p))
            ]
            for machine, own in self._parameters.items()
        }

    def _machines_of(self, parameter: Parameter) -> list[str]:
        return [machine for machine, own in self._parameters.items() if parameter in own]

    def _fit(self, prices: Callable[[], Mapping[str, float]]) -> None:
        if (trend := self._recorder.trend()) is None:
            return
        balances = Balances(self._plant, trend, self._parameters)
        believed = {parameter: learned.value for parameter, learned in self._learned.items()}
        equations = balances.equations()
        if not (self._implausible or has_moved(equations, believed)):
            return
        price = prices()
        for parameter, found in estimate(equations, believed, self._plant.learning.memory / 4).items():
            machines = self._machines_of(parameter)
            if machines and found.is_determined and not any(map(self.is_frozen, machines)):
                bus = parameter.bus or next(self._plant.machines[machines[0]].bus_keys())[1]
                daily = _mean_weight(parameter, balances, equations, machines, trend.hours) * DAY_HOURS
                self._adopt(found, daily * price[bus] * (-1 if parameter.quantity == "output" else 1))
        self._publish()

    def _adopt(self, found: Estimate, cost_per_unit: float) -> None:
        parameter, change = found.parameter, self._plant.learning.max_change
        low, high = parameter.bounds(2 * change)
        self._implausible.pop(parameter, None)
        if parameter.quantity in (*FLOWS, "capacity") and not 1.01 * low < found.value < high:
            self._implausible[parameter] = found.value  # likelier a broken meter than such a machine
        elif abs(found.value - parameter.filed) <= max(parameter.deadband, 2 * found.error):
            self._learned.pop(parameter, None)
        else:
            value = float(np.clip(found.value, *parameter.bounds(change)))
            cost = (value - parameter.filed) * cost_per_unit
            self._learned[parameter] = LearnedValue(
                parameter.filed, value, found.error, cost, value != found.value
            )

    def _publish(self) -> None:
        self.profiles: dict[str, dict[str, float]] = {}  # by machine, the same in every step
        self.advisories: dict[str, str] = {}  # by the alarm's name
        for machine, own in self._parameters.items() if self._plant.learning.enabled else ():
            unit, learned = (
                self._plant.machines[machine],
                {p: self._learned[p] for p in own if p in self._learned},
            )
            if learned:
                self.profiles[machine] = dict(
                    pair for p, v in learned.items() for pair in _profiles(unit, p, v.value)
                )
            if findings := [*self._drifts(machine, learned), *self._doubts(machine, own)]:
                self.advisories[f"drift:{machine}"] = "; ".join(findings)

    def _drifts(self, machine: str, learned: Mapping[Parameter, LearnedValue]) -> Iterator[str]:
        """One finding for each flow, by its highest learned point."""
        alike: dict[tuple[str, str], list[Parameter]] = {}
        for parameter in learned:
            alike.setdefault((parameter.quantity, parameter.bus), []).append(parameter)
        for parameters in alike.values():
            top = max(parameters, key=lambda parameter: parameter.load)
            value, cost = learned[top], sum(learned[parameter].cost_per_day for parameter in parameters)
            if abs(value.value - top.filed) > max(
                self._plant.learning.advise_above * top.filed, top.deadband
            ):
                money = f"about {abs(cost):,.{2 if abs(cost) < 10 else 0}f} {self._plant.site.currency} a day"
                effect = f", which {'costs' if cost > 0 else 'saves'} {money}" * (abs(cost) >= 0.005)
                yield f"{machine} {self._finding(top, value)}{effect}"

    def _finding(self, parameter: Parameter, learned: LearnedValue) -> str:
        if parameter.quantity == "loss_per_hour":
            return f"loses {100 * learned.value:.2g} % an hour, and is filed with {100 * learned.filed:.2g} %"
        if parameter.quantity == "round_trip_loss":
            found, filed = (f"{100 - 100 * lost:.0f} %" for lost in (learned.value, learned.filed))
            return f"gives back {found} of its charge, and is filed with {filed}"
        change = learned.value / learned.filed - 1
        amount = (
            f"{'at least ' * learned.is_bounded}{100 * abs(change):.0f} % {'more' if change > 0 else 'less'}"
        )
        if parameter.quantity == "capacity":
            return f"holds {amount} than filed ({learned.value:,.0f} of {learned.filed:,.0f} kWh)"
        if parameter.quantity == "input" and self._plant.buses[parameter.bus].carrier == "fuel":
            return f"burns {amount} than filed"
        return f"{'takes' if parameter.quantity == 'input' else 'gives'} {amount} {parameter.bus} than filed"

    def _doubts(self, machine: str, own: Sequence[Parameter]) -> Iterator[str]:
        for parameter in [parameter for parameter in own if parameter in self._implausible][-1:]:
            shown = f"{self._implausible[parameter]:,.0f} {parameter.unit}"
            yield (
                f"the meters give {shown} for the {parameter.label} of {machine}, which is too far from the "
                f"file's {parameter.filed:,.0f} to be believed; check the meters and the file"
            )


def _mean_weight(
    parameter: Parameter,
    balances: Balances,
    equations: Sequence[Equation],
    machines: Sequence[str],
    hours: Floats,
) -> float:
    """The mean kW that one unit of the parameter has stood for, in one of the machines."""
    if parameter.quantity in FLOWS:
        weights = (
            balances.converters[machine].modelled[parameter.bus].weights[parameter] for machine in machines
        )
        return float(np.mean([np.average(np.abs(weight), weights=hours) for weight in weights]))
    if parameter.quantity == "capacity":  # what a smaller store costs depends on the prices to come
        return 0.0
    store = next(equation for equation in equations if parameter in equation.weights)
    return float(np.average(np.abs(store.weights[parameter]), weights=store.ends - store.starts))


def _profiles(unit: object, parameter: Parameter, value: float) -> Iterator[tuple[str, float]]:
    if isinstance(unit, Converter):
        curve = next(curve for curve in unit.curves if curve.name == parameter.mode)
        for point in range(len(curve.outputs)) if parameter.point is None else (parameter.point,):
            yield point_key(curve, parameter.bus, point), value / parameter.filed
    elif isinstance(unit, Store) and parameter.quantity == "round_trip_loss":
        yield from efficiencies(unit, value).items()
    else:
        yield parameter.quantity, value
