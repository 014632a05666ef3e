"""A plant file fitted to a log: the values, what could not be fitted and why, and the edits to the file."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stoker.controller.calibration.accuracy import Accuracy
from stoker.controller.calibration.equations import Balances, Equation
from stoker.controller.calibration.estimator import LEAST_WINDOWS, Estimate, estimate
from stoker.controller.calibration.parameters import FLOWS, Parameter, efficiencies, parameters_of
from stoker.controller.calibration.trend import Trend
from stoker.controller.plant.curves import Mode, Polynomial
from stoker.controller.plant.on_off import is_on_off
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.base import KeyPath
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.store import Store
from stoker.sim.sizing.edits import Edit

LARGEST_CHANGE = 0.6  # of a flow; beyond it a meter's unit is likelier to be wrong than the datasheet
SHORT_OF_FULL = 0.03  # of full load


@dataclass(frozen=True)
class FittedValue:
    """One key of the plant file. Without a `reason` it was fitted; with one it stays as filed."""

    path: KeyPath
    meaning: str
    filed: float
    fitted: float
    error: float = 0.0  # one standard error
    reason: str = ""

    @property
    def key(self) -> str:
        return "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in self.path[1:]).lstrip(".")

    def as_json(self) -> dict[str, Any]:
        named = {"key": self.key, "meaning": self.meaning, "filed": self.filed}
        if self.reason:
            return named | {"reason": self.reason}
        return named | {"fitted": self.fitted, "standard_error": tidy(self.error, 2)}


class Fit:
    """The estimator's answer for one log, in the plant file's own keys."""

    def __init__(self, plant: Plant, trend: Trend) -> None:
        self.plant, self.trend, self._parameters = plant, trend, parameters_of(plant)
        self._balances = Balances(plant, trend, self._parameters)
        self.equations = self._balances.equations()
        self._estimates = estimate(self.equations, {})
        own = dict.fromkeys(p for parameters in self._parameters.values() for p in parameters)
        self._reasons = {p: self._reason(p, self._estimates.get(p)) for p in own}
        self.values = {p: e.value for p, e in self._estimates.items() if not self._reasons.get(p)}

    @cached_property
    def keys(self) -> list[FittedValue]:
        found: list[FittedValue] = []
        for name, unit in self.plant.units.items():
            if isinstance(unit, Converter):
                found += self._of_converter(name, unit)
            elif isinstance(unit, Store):
                found += self._of_store(name, unit)
        return found

    @property
    def fitted(self) -> list[FittedValue]:
        return [value for value in self.keys if not value.reason]

    @property
    def left(self) -> list[FittedValue]:
        return [value for value in self.keys if value.reason]

    def accuracy(self, equation: Equation) -> tuple[Accuracy, Accuracy]:
        """With the file's values, and with the fitted ones."""
        return Accuracy.of(equation, {}), Accuracy.of(equation, self.values)

    def edits(self) -> Iterator[Edit]:
        for value in self.fitted:
            flow = self._filed_flow(value.path)
            if isinstance(flow, Polynomial):
                terms = (tidy(term * value.fitted / value.filed, 6) for term in flow.polynomial)
                yield from (((*value.path, "polynomial", n), term) for n, term in enumerate(terms))
            else:
                yield value.path, value.fitted
        for name, unit in self.plant.units.items():
            if isinstance(unit, Converter) and (greatest := self._greatest_output(name, unit)):
                yield from self._capped(name, unit, greatest[0])

    def _filed_flow(self, path: KeyPath) -> object:
        unit = self.plant.units[str(path[1])]
        if not isinstance(unit, Converter) or isinstance(path[-1], int):
            return None
        mode: Mode = unit.modes[str(path[3])] if path[2] == "modes" else unit
        return getattr(mode, str(path[-2]))[path[-1]]

    def _of_converter(self, name: str, unit: Converter) -> Iterator[FittedValue]:
        for parameter in self._parameters[next(iter(self.plant.groups[name]))]:
            mode = ("modes", parameter.mode) if parameter.mode else ()
            point = () if parameter.point is None else (parameter.point,)
            path = ("units", name, *mode, f"{parameter.quantity}s", parameter.bus, *point)
            yield self._value(parameter, path, f"kW of {parameter.label}")
        if any(curve.region for curve in unit.curves):
            reason = "in an operating region the first output does not settle the other flows"
            yield FittedValue(("units", name, "region"), "its corners", 0.0, 0.0, reason=reason)
        if greatest := self._greatest_output(name, unit):
            bus, full = unit.curves[0].output_bus, unit.curves[0].outputs[-1]
            last = (len(unit.curves[0].outputs) - 1,) if isinstance(unit.outputs[bus], tuple) else ()
            yield FittedValue(("units", name, "outputs", bus, *last), "kW at most", full, *greatest)

    def _of_store(self, name: str, store: Store) -> Iterator[FittedValue]:
        capacity, loss, *conversion = self._parameters[name]
        kwh = self._value(capacity, ("units", name, "capacity"), "kWh")
        lost = self._value(loss, ("units", name, "loss_per_hour"), "share lost each hour")
        if filed := store.vessel:
            fitted = filed.resized(kwh.fitted, lost.fitted)
            per_kwh, per_loss = filed.volume / filed.capacity, fitted.resized(kwh.fitted, 1e-3).u_value / 1e-3
            path = ("units", name, "vessel")
            volume, u_value = tidy(fitted.volume), tidy(fitted.u_value, 3)
            kwh = FittedValue((*path, "volume"), "m³", filed.volume, volume, kwh.error * per_kwh, kwh.reason)
            lost = FittedValue(
                (*path, "u_value"), "W/(m²·K)", filed.u_value, u_value, lost.error * per_loss, lost.reason
            )
        yield from (kwh, lost)
        for parameter in conversion:
            whole = self._value(parameter, (), "")
            for key, share in efficiencies(store, whole.fitted).items():
                meaning = "its share of the round trip"
                yield FittedValue(
                    ("units", name, key),
                    meaning,
                    getattr(store, key),
                    tidy(share),
                    whole.error / 2,
                    whole.reason,
                )

    def _value(self, parameter: Parameter, path: KeyPath, meaning: str) -> FittedValue:
        if reason := self._reasons[parameter]:
            return FittedValue(path, meaning, parameter.filed, parameter.filed, reason=reason)
        found = self._estimates[parameter]
        value = tidy(round(found.value, 6), 4 if parameter.unit else 3)
        return FittedValue(path, meaning, parameter.filed, value, found.error)

    def _reason(self, parameter: Parameter, found: Estimate | None) -> str:
        """Why the log does not tell this value; empty if it does."""
        if found is None:
            return self._missing(parameter)
        if found.windows < LEAST_WINDOWS:
            what = f"ran near {parameter.load:.5g} kW" if parameter.point is not None else "ran"
            what = what if parameter.quantity in FLOWS else "was seen to fill or empty"
            return (
                f"it {what} in only {found.windows} usable hours of the log, and {LEAST_WINDOWS} are needed"
            )
        low, high = parameter.bounds(LARGEST_CHANGE)
        if parameter.quantity in (*FLOWS, "capacity") and not 1.01 * low < found.value < high:
            return (
                f"the log suggests {found.value:.4g} {parameter.unit}, which is too far off: check its units"
            )
        if not found.is_determined:
            guess = f"{found.value:.3g} ± {found.error:.2g} {parameter.unit}".rstrip()
            return f"the log tells only {guess}: it is too noisy or short, or other flows move with this one"
        return ""

    def _missing(self, parameter: Parameter) -> str:
        name = next(machine for machine, own in self._parameters.items() if parameter in own)
        unit, balances = self.plant.machines[name], self._balances
        if isinstance(unit, Store):
            if name not in self.trend.levels:
                sensors = f", or all of {name}.temperature_1 to _{unit.sensors}" * bool(unit.sensors)
                return f"the log lacks {name}.soc{sensors}"
            return self._lacking(f"{name}.power", unit.bus, name)
        assert isinstance(unit, Converter)
        machine = balances.converters[name]
        if not (machine.output > 0).any():
            return (
                "it never ran in the log"
                if np.isfinite(machine.output).all()
                else f"the log lacks {name}.output"
            )
        if machine.basis == parameter.bus:
            return f"the log lacks {name}.output"
        if not np.isfinite(machine.modelled[parameter.bus].constant[machine.output > 0]).any():
            needed = [f"{name}.mode"] * (len(unit.curves) > 1) + [
                f"series {s!r}" for _, s in unit.series_keys()
            ]
            return f"the log lacks {' or '.join(needed) or 'the level of the store that it follows'}"
        return self._lacking(f"{name}.flow_{parameter.bus}", parameter.bus, name)

    def _lacking(self, meter: str, bus: str, name: str) -> str:
        if meter in self.trend.means:
            return f"{meter} has no usable readings"
        others = [other for other in self._balances.unmetered(bus) if other != name]
        points = [
            f"{other}.{'output' if other in self._balances.converters else 'power'}" for other in others
        ]
        if points:
            return f"the log lacks {meter}, or else {' and '.join(points)} for the balance of the bus {bus}"
        return f"the log lacks {meter}, and the bus {bus} has no hour with all readings and nothing dumped"

    def _greatest_output(self, name: str, unit: Converter) -> tuple[float, float] | None:
        """What an engine gives when it is asked for all, with its standard error, if that is less than filed.

        Any other machine has a thermostat, which may be what holds it back.
        """
        curve, means = unit.curves[0], self.trend.means
        if unit.type != "chp" or unit.modes or curve.region or curve.correction:
            return None
        full, hours = curve.outputs[-1], 0.0
        given: list[float] = []
        for machine in (machine for machine in self.plant.groups[name] if f"{machine}.output" in means):
            output = means[f"{machine}.output"]
            is_fixed = is_on_off(machine, self.plant.points) or curve.outputs[0] == full
            asked = means.get(f"{machine}.setpoint", np.full(len(output), full * is_fixed))
            flat_out = (asked >= 0.995 * full) & (output > full / 2)
            given, hours = [*given, *output[flat_out].tolist()], hours + self.trend.hours[flat_out].sum()
        if hours < LEAST_WINDOWS or np.percentile(given, 75) > (1 - SHORT_OF_FULL) * full:
            return None
        spread = float(np.diff(np.percentile(given, [25, 75]))[0]) / 1.35
        return tidy(float(np.median(given))), spread / hours**0.5

    def _capped(self, name: str, unit: Converter, greatest: float) -> Iterator[Edit]:
        """The fitted curve, ending at the greatest output."""
        fitted: Mapping[KeyPath, float] = {value.path: value.fitted for value in self.fitted}
        loads = np.array(unit.curves[0].outputs)
        kept = np.append(loads[loads < greatest], greatest)
        for (side, bus), flow in unit.flow_keys():
            path, is_first = ("units", name, side, bus), bus == unit.curves[0].output_bus
            if isinstance(flow, tuple):
                points = loads if is_first else [fitted.get((*path, n), kw) for n, kw in enumerate(flow)]
                capped = np.interp(kept, loads, points) * min(greatest / loads[0], 1.0)
                yield from (((*path, n), None) for n in reversed(range(len(kept), len(loads))))
                yield from (((*path, n), tidy(kw)) for n, kw in enumerate(capped.tolist()))
            elif not isinstance(flow, Polynomial):
                yield path, tidy((flow if is_first else fitted.get(path, flow)) * greatest / loads[-1])
        if unit.min_load:
            yield ("units", name, "min_load"), tidy(min(unit.min_load * loads[-1] / greatest, 1.0))


def tidy(number: float, digits: int = 4) -> float:
    """As a person would write it into a file."""
    short = float(f"{number:.{digits}g}")
    return int(short) if short.is_integer() else short
