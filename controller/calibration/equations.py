"""The energy balances that a trend's meters allow, averaged over windows of about an hour.

    a flow meter   measured flow       = the machine's curve at its output
    a bus          a supply or a load  = the sum of all other flows on the bus + an unmetered load
    a store        change of level     = (charge − discharge − conversion losses) / capacity − standing loss

A store with no meter of its own takes the balance of its bus.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import log

import numpy as np

from stoker.controller.calibration.flows import ConverterFlows, Linear, Values
from stoker.controller.calibration.parameters import Parameter
from stoker.controller.calibration.trend import Trend
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.units.source import AnySource
from stoker.controller.plant.units.store import Store
from stoker.controller.timeline import DAY, HOUR, INSTANT, MINUTE, Bools, Floats

LEAST_COVER = 0.75  # of a window must be known
NEARLY_FULL = 0.03  # this near its top, a store may be passed by: heat is dumped that no meter sees
WILD = 6.0  # robust standard deviations of one interval's imbalance
NEVER_WILD = 0.25  # of the balance's usual size
UNMETERED = 0.02  # of the smallest machine's flow: the spread of a steady load that no meter lists
SHORTEST_PASSAGE = 20 * MINUTE  # of the thermocline from one sensor to the next, or back


@dataclass(frozen=True, eq=False)
class Equation:
    """One balance in each of its windows, in kW. For a store: filed capacity · level change per hour."""

    name: str
    bus: str
    starts: Floats
    ends: Floats
    measured: Floats
    flow: Linear
    capacity: Parameter | None = None  # which divides `flow`
    loss: Linear | None = None

    @property
    def weights(self) -> dict[Parameter, Floats]:
        """How much each parameter bears on each window."""
        weights = {**self.flow.weights, **(self.loss.weights if self.loss else {})}
        return weights | ({self.capacity: self.measured / self.capacity.filed} if self.capacity else {})

    def modelled(self, values: Values) -> Floats:
        kw = self.flow.value(values)
        if self.capacity is None or self.loss is None:
            return kw
        return kw * self.capacity.filed / values.get(self.capacity, self.capacity.filed) - self.loss.value(
            values
        )


class Balances:
    """Works out every flow that a trend shows, and the equations between them."""

    def __init__(self, plant: Plant, trend: Trend, parameters: Mapping[str, Sequence[Parameter]]) -> None:
        self._plant, self._trend, self._parameters = plant, trend, parameters
        self._stores = plant.of_kind(Store)
        self.converters = {
            name: ConverterFlows.of(plant, name, parameters[name], trend) for name in plant.of_kind(Converter)
        }
        self.members = {
            bus: [name for name, unit in plant.machines.items() if any(bus == b for _, b in unit.bus_keys())]
            for bus in plant.buses
        }
        hourly = np.searchsorted(trend.edges, np.arange(trend.edges[0], trend.edges[-1], HOUR) - INSTANT)
        self._hours = trend.edges[np.unique(np.append(hourly, len(trend)))]

    def flow(self, name: str, bus: str) -> Linear | None:
        """kW into the bus; None if nothing in the trend tells it."""
        if name in self.converters:
            flow = self.converters[name].best(bus)
            return flow if _is_known(flow) else None
        power = self._trend.means.get(f"{name}.power")
        gives = isinstance(self._plant.machines[name], Grid | Store | AnySource)
        return None if power is None else Linear(power if gives else -power)

    def unmetered(self, bus: str) -> list[str]:
        return [name for name in self.members[bus] if self.flow(name, bus) is None]

    def equations(self) -> list[Equation]:
        found = [*self._of_meters(), *self._of_buses(), *self._of_stores()]
        return [equation for equation in found if len(equation.measured)]

    def _of_meters(self) -> Iterator[Equation]:
        for name, machine in self.converters.items():
            for bus, kw in machine.metered.items():
                model = machine.modelled[bus]
                if bus != machine.basis and model.weights:
                    is_input = np.nansum(kw) < 0
                    measured, model = (-kw, -model) if is_input else (kw, model)
                    yield self._hourly(f"{name}.flow_{bus}", bus, measured, model, machine.output > 0)

    def _of_buses(self) -> Iterator[Equation]:
        machines = self._plant.machines
        for bus, names in self.members.items():
            flows = {name: flow for name in names if (flow := self.flow(name, bus)) is not None}
            meters = [name for name in names if isinstance(machines[name], Grid)]
            sign = 1 if meters else -1
            meters = meters or [n for n in names if n not in self.converters and n not in self._stores]
            if len(flows) < len(names) or len(names) < 2:
                continue
            measured = sum((sign * flows[name].constant for name in meters), np.zeros(len(self._trend)))
            rest = self._sum([flow for name, flow in flows.items() if name not in meters])
            label = " + ".join(f"{name}.power" for name in meters) or f"the balance of {bus}"
            equation = self._hourly(label, bus, measured, -rest if sign > 0 else rest, self._is_closed(bus))
            if rest.weights:
                spread, ones = UNMETERED * min(p.filed for p in rest.weights), np.ones(len(equation.measured))
                offset = Linear(0.0 * ones, {Parameter(bus, "unmetered", 0.0, load=spread): ones})
                equation = replace(equation, flow=equation.flow + offset)
            yield equation

    def _of_stores(self) -> Iterator[Equation]:
        for name, store in self._stores.items():
            discharge, usable = self.flow(name, store.bus), np.ones(len(self._trend), dtype=bool)
            if discharge is None and self.unmetered(store.bus) == [name]:
                others = [self.flow(other, store.bus) for other in self.members[store.bus]]
                discharge, usable = -self._sum([f for f in others if f]), self._is_closed(store.bus)
            if discharge is not None and name in self._trend.levels:
                yield self._of_store(name, store, discharge, usable)

    def _of_store(self, name: str, store: Store, discharge: Linear, usable: Bools) -> Equation:
        trend, (capacity, standing, *conversion) = self._trend, self._parameters[name]
        stored = -discharge + self._conversion_loss(store, discharge.value({}), conversion)
        ambient = trend.means.get(f"{name}.ambient", store.ambient_soc)
        above = np.nan_to_num(bridged(trend.mean_level(name)) - ambient) * capacity.filed
        rate = -log(1 - standing.filed) / standing.filed if standing.filed else 1.0
        known = np.isfinite(stored.constant)
        bounds, level = self._level_windows(name)
        hours = np.diff(bounds) / HOUR
        kept = trend.integral(known.astype(float), bounds) >= LEAST_COVER * hours
        kept &= trend.integral((~usable).astype(float), bounds) < 1e-6
        kept &= np.isfinite(np.diff(level)) & (hours <= DAY / HOUR)
        loss = self._means(Linear(0.0 * above, {standing: above * rate}), known, bounds, kept)
        return Equation(
            f"{name}.soc",
            store.bus,
            bounds[:-1][kept],
            bounds[1:][kept],
            (np.diff(level) / hours * capacity.filed)[kept],
            self._means(stored, known, bounds, kept),
            capacity,
            loss,
        )

    @staticmethod
    def _conversion_loss(store: Store, discharge: Floats, fitted: Sequence[Parameter]) -> Linear:
        kw = np.nan_to_num(discharge)
        lost = np.where(kw > 0, kw * (1 / store.discharge_efficiency - 1), kw * (store.charge_efficiency - 1))
        return Linear(0.0 * lost, {parameter: -lost / parameter.filed for parameter in fitted})

    def _level_windows(self, name: str) -> tuple[Floats, Floats]:
        """The windows' bounds, and the level at each.

        Between two sensors a thin thermocline moves unseen, so the level is known best at the moments when
        it passes one. The windows of such a tank run from one of those moments to the next.
        """
        edges, level, count = self._trend.edges, self._trend.levels[name], self._trend.sensor_counts.get(name)
        if count:
            known = np.isfinite(level)
            times, passed = _passages(edges[known], level[known] * count - 0.5)
            if len(times) > 2:
                return times, (passed + 0.5) / count
        return self._hours, level[np.searchsorted(edges, self._hours)]

    def _is_closed(self, bus: str) -> Bools:
        """Where nothing can leave the bus unmetered, through a dump or an engine's emergency cooler."""
        plant, trend = self._plant, self._trend
        units = {name: plant.machines[name] for name in self.members[bus]}
        if any(isinstance(unit, Grid) for unit in units.values()):
            return np.ones(len(trend), dtype=bool)
        closed = np.zeros(len(trend), dtype=bool)
        for name, unit in units.items():
            if isinstance(unit, Store) and name in trend.levels:
                level = bridged(trend.levels[name])
                closed |= np.maximum(level[:-1], level[1:]) < unit.max_soc - NEARLY_FULL
        if units.keys().isdisjoint(trend.levels):
            for name in units.keys() & self.converters.keys():
                if units[name].type != "chp":  # a thermostat fires only for a load
                    closed |= self.converters[name].best(bus).value({}) > 0
        return closed

    def _hourly(self, name: str, bus: str, measured: Floats, model: Linear, usable: Bools) -> Equation:
        """An interval in which the two sides are far apart holds a wild reading, and is left out."""
        trend, bounds = self._trend, self._hours
        imbalance = measured - model.value({})
        known = usable & np.isfinite(imbalance)
        if (active := known & (model.value({}) != 0)).any():
            typical, size = np.median(imbalance[active]), np.percentile(np.abs(model.value({})[active]), 90)
            scatter = 1.5 * np.median(np.abs(imbalance[active] - typical))
            known &= np.abs(imbalance) <= abs(typical) + max(WILD * scatter, NEVER_WILD * size)
        kept = trend.integral(known.astype(float), bounds) >= LEAST_COVER / 2 * np.diff(bounds) / HOUR
        means = self._means(Linear(measured), known, bounds, kept).constant
        return Equation(
            name, bus, bounds[:-1][kept], bounds[1:][kept], means, self._means(model, known, bounds, kept)
        )

    def _means(self, flow: Linear, known: Bools, bounds: Floats, kept: Bools) -> Linear:
        hours = self._trend.integral(known.astype(float), bounds)[kept]
        return flow.mapped(
            lambda values: (self._trend.integral(np.where(known, values, 0.0), bounds)[kept] / hours).round(9)
        )

    def _sum(self, flows: Sequence[Linear]) -> Linear:
        return sum(flows, Linear(np.zeros(len(self._trend))))


def usual_size(equation: Equation) -> float:
    """kW: the scale of the flows in a balance."""
    if not len(equation.measured):
        return 0.0
    parts = [np.abs(weight * p.filed) for p, weight in equation.flow.weights.items()]
    return float(np.percentile(np.max([np.abs(equation.measured), *parts], axis=0), 90))


def _is_known(flow: Linear) -> bool:
    """A machine that only shows when it is off has no known flow, unless it was off throughout."""
    known = np.isfinite(flow.constant)
    return bool(known.mean() > LEAST_COVER or flow.value({})[known].any())


def bridged(values: Floats) -> Floats:
    """With straight lines across the gaps."""
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known]) if len(known) else values


def _passages(times: Floats, position: Floats) -> tuple[Floats, Floats]:
    """When `position` passes a whole number, and that number.

    Passages in quick succession are noise or a wild reading, or follow too closely to time: all are left out.
    """
    below = np.floor(position)
    at = np.flatnonzero(below[:-1] != below[1:])
    passed = np.maximum(below[at], below[at + 1])
    moments = times[at] + (passed - position[at]) / np.diff(position)[at] * np.diff(times)[at]
    is_echo = (np.diff(moments) < SHORTEST_PASSAGE) & (np.diff(passed) == 0)
    kept = ~(np.append(is_echo, False) | np.append(False, is_echo)) if len(at) else at.astype(bool)
    return moments[kept], passed[kept]
