"""Each converter's flows in each interval of a trend, as sums over the parameters to be fitted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from stoker.controller.calibration.parameters import Parameter
from stoker.controller.calibration.trend import Trend
from stoker.controller.plant.curves import Curve
from stoker.controller.plant.on_off import is_on_off
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.store import Store
from stoker.controller.timeline import Bools, Floats

IDLE = 0.01  # of full load: an output meter's offset

Values = Mapping[Parameter, float]


@dataclass(frozen=True, eq=False)
class Linear:
    """constant + Σ weight · parameter, in each interval. It is unknown where the constant is NaN."""

    constant: Floats
    weights: Mapping[Parameter, Floats] = field(default_factory=dict)

    def __add__(self, other: "Linear") -> "Linear":
        shared = {p: w + self.weights[p] for p, w in other.weights.items() if p in self.weights}
        return Linear(self.constant + other.constant, {**self.weights, **other.weights, **shared})

    def mapped(self, change: Callable[[Floats], Floats]) -> "Linear":
        return Linear(change(self.constant), {p: change(weight) for p, weight in self.weights.items()})

    def __neg__(self) -> "Linear":
        return self.mapped(np.negative)

    def replaced(self, where: Bools, values: Floats) -> "Linear":
        weights = {p: np.where(where, 0.0, weight) for p, weight in self.weights.items()}
        return Linear(np.where(where, values, self.constant), weights)

    def value(self, values: Values) -> Floats:
        """With the file's value for any parameter that is not given."""
        return sum((w * values.get(p, p.filed) for p, w in self.weights.items()), self.constant)


@dataclass(frozen=True, eq=False)
class ConverterFlows:
    """What one machine did. Flows are kW into each bus."""

    output: Floats
    modelled: Mapping[str, Linear]  # from its output, by its curves
    metered: Mapping[str, Floats]
    basis: str  # the bus whose meter stood in for the output, and so says nothing about the curve

    def best(self, bus: str) -> Linear:
        """Metered where it is, and modelled elsewhere."""
        kw = self.metered.get(bus)
        return self.modelled[bus] if kw is None else self.modelled[bus].replaced(np.isfinite(kw), kw)

    @classmethod
    def of(cls, plant: Plant, name: str, parameters: Sequence[Parameter], trend: Trend) -> Self:
        unit = plant.of_kind(Converter)[name]
        output, basis = _output(plant, name, unit, trend)
        is_off = output <= IDLE * unit.setpoint_range()[1]
        modelled = {bus: Linear(np.where(is_off, -unit.standby.get(bus, 0.0), 0.0)) for bus in unit.buses}
        modes = trend.means.get(f"{name}.mode", trend.unknown()) if unit.modes else np.ones(len(trend))
        is_known = is_off.copy()
        for number, curve in enumerate(unit.curves, start=1):
            runs = ~is_off & np.isfinite(output) & ((modes == number) | (len(unit.curves) == 1))
            is_known |= runs
            factors = _factors(plant, name, curve, trend)
            weights = _point_weights(curve, output, factors[curve.output_bus], runs)
            for bus in curve.flows:
                own = [p for p in parameters if (p.mode, p.bus) == (curve.name, bus)]
                modelled[bus] += _flow(curve, bus, weights, np.where(runs, factors[bus], 0.0), own)
        modelled = {bus: flow.replaced(~is_known, trend.unknown()) for bus, flow in modelled.items()}
        metered = {
            bus: _direction(unit, bus, flow) * trend.means[f"{name}.flow_{bus}"]
            for bus, flow in modelled.items()
            if f"{name}.flow_{bus}" in trend.means
        }
        return cls(np.where(is_off, 0.0, output), modelled, metered, basis)


def _output(plant: Plant, name: str, unit: Converter, trend: Trend) -> tuple[Floats, str]:
    """From its own meter; else from the meter of another flow; else from what it was told."""
    means, curve = trend.means, unit.curves[0]
    running = means.get(f"{name}.running", means.get(f"{name}.run", trend.unknown()))
    output, basis = means.get(f"{name}.output"), ""
    for bus in curve.flows if output is None and len(unit.curves) == 1 else ():
        sizes, metered = np.abs(curve.flows[bus]), means.get(f"{name}.flow_{bus}")
        follows_load = bus == curve.output_bus or (not curve.region and (np.diff(sizes) > 0).all())
        if metered is not None and follows_load and sizes.max() > 0:
            factors = _factors(plant, name, curve, trend)
            kw = metered / np.where(factors[bus] > 0, factors[bus], np.nan)
            within = np.clip(kw, max(sizes.min(), 1e-9), sizes.max())
            at_flow = within if bus == curve.output_bus else np.interp(within, sizes, curve.outputs)
            output, basis = at_flow * kw / within * factors[curve.output_bus], bus
            break
    if output is None and unit.type == "chp":  # others have thermostats, so a setpoint is only their cap
        full = max(curve.outputs)
        is_fixed = min(curve.outputs) == full or is_on_off(name, plant.points)
        setpoint = means.get(f"{name}.setpoint", np.full(len(trend), full if is_fixed else np.nan))
        output = np.where(np.isnan(running), means.get(f"{name}.setpoint", np.nan), setpoint * (running > 0))
    output = trend.unknown() if output is None else output
    return np.where(np.isnan(output) & (running == 0), 0.0, output), basis


def _factors(plant: Plant, name: str, curve: Curve, trend: Trend) -> dict[str, Floats]:
    factors = {bus: np.ones(len(trend)) for bus in curve.flows}
    for bus in curve.correction.scale if curve.correction else ():
        factors[bus] = trend.means.get(f"{name}.factor/{curve.name}/{bus}", trend.unknown())
    if follows := curve.store_correction:
        gauge = plant.of_kind(Store)[follows.store].gauge(trend.mean_level(follows.store))
        for bus, values in follows.factors_at(gauge).items():
            factors[bus] = factors[bus] * values
    return factors


def _point_weights(curve: Curve, output: Floats, factor: Floats, runs: Bools) -> Floats:
    """By point and interval. Outside its range a machine's flows scale with its output, as in bursts."""
    load = np.where(runs, output, 0.0) / np.where(factor > 0, factor, np.inf)
    order = np.argsort(curve.outputs, kind="stable")
    loads = np.array(curve.outputs)[order]
    within = np.clip(load, loads[0], loads[-1])
    share = np.divide(load, within, out=np.zeros(len(load)), where=within > 0)
    return np.array([np.interp(within, loads, order == point) * share for point in range(len(loads))])


def _flow(curve: Curve, bus: str, weights: Floats, factor: Floats, own: Sequence[Parameter]) -> Linear:
    points = np.array(curve.flows[bus])
    filed = points @ weights * factor
    if curve.region and bus != curve.output_bus:
        return Linear(np.where(factor != 0, np.nan, 0.0))
    if not own:
        return Linear(filed)
    finite = np.nan_to_num(factor)
    shares = {
        p: np.nan_to_num(filed) / p.filed
        if p.point is None
        else np.sign(points[p.point]) * weights[p.point] * finite
        for p in own
    }
    return Linear(0.0 * factor, shares)


def _direction(unit: Converter, bus: str, modelled: Linear) -> Floats:
    """A meter reads positive either way, and a machine may take in one mode what it gives in another."""
    usual = next((np.sign(sum(curve.flows[bus])) for curve in unit.curves if bus in curve.flows), -1.0)
    sign = np.sign(np.nan_to_num(modelled.value({})))
    return np.where(sign == 0, usual, sign)
