"""Reserves. For each one, the plan holds a way to move the plant away from its schedule:

    Σ Δ on the market's bus = ±(kw − missing),   Σ Δ = 0 on every other bus
    a machine     stays between its least and its full load, and |Δ| ≤ ramp · response
    a store       stays within its power, and Σ Δ · sustain within its energy or its room,
                  at the start and at the end of the step
    a source      stays between 0 and its offer;   a grid, within its limits;   a dump, above 0

So an engine counts only with the fuel behind it and somewhere for its heat to go. The reserves of one
direction share each limit, as they may all be called at once. A stopped machine counts only if it may start,
reaches its least load within `response`, and that load is no more than the reserve.

What is missing is a shortfall, and earns nothing. Serving demand comes first.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import inf

import casadi as ca
import numpy as np

from stoker.controller.model.blocks import Lookback
from stoker.controller.model.commitment import Commitment
from stoker.controller.model.converter import Operation
from stoker.controller.model.curves import Loading
from stoker.controller.model.kinds import site_rule
from stoker.controller.model.market import in_first_step
from stoker.controller.model.problem import Priority, Problem, Stock, Vector, previous
from stoker.controller.model.ramps import ramp_allowance
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.curves import Curve
from stoker.controller.plant.market import Market, Reserve, held_quantity, reserve_key
from stoker.controller.plant.quantities import SITE
from stoker.controller.plant.units.converter import Converter
from stoker.controller.plant.units.grid import Grid
from stoker.controller.plant.units.source import AnySource
from stoker.controller.plant.units.store import Store
from stoker.controller.plant.wiring import is_written
from stoker.controller.timeline import HOUR, INSTANT, MINUTE, Bools, Floats

NOT_HELD = "the reserve cannot be held"
OFFERED = "offered"  # among a reserve's profiles: 1 in the steps for which the plan is to find the most kW
MOST_OFFERED = 1e7  # kW
WORTH_OF_AN_OFFER = 1e3  # per kW, far above what holding it could cost


@site_rule
def formulate_reserves(problem: Problem) -> None:
    if market := problem.plant.market:
        for direction in ("up", "down"):
            names = [name for name, reserve in market.reserves.items() if reserve.direction == direction]
            if names:
                _Direction(problem, market, names).formulate()


@dataclass
class _Call:
    """One reserve, as if it were called in full."""

    name: str
    terms: Reserve
    size: Vector  # kW promised; infinite where the most is sought
    held: Vector
    changes: dict[str, Vector]  # kW into each bus

    @property
    def hours(self) -> float:
        return self.terms.sustain / HOUR


class _Direction:
    """The reserves of one direction."""

    def __init__(self, problem: Problem, market: Market, names: Sequence[str]) -> None:
        self._problem, self._market, self._plant = problem, market, problem.plant
        self._bus = problem.plant.of_kind(Grid)[market.grid].bus
        self._calls = [self._call(name, market.reserves[name]) for name in names]
        self._sign = self._calls[0].terms.sign
        self._is_sold = sum(call.size for call in self._calls) > 0
        self._is_wired = any(is_written(point) for point in self._plant.points)

    def formulate(self) -> None:
        problem, plant = self._problem, self._plant
        for operation in problem.operations:
            if self._takes_setpoints(operation.fleet.lead, operation.fleet.unit.buses):
                self._converter(operation)
        stocks = {stock.name: stock for stock in problem.stocks}
        for name, store in plant.of_kind(Store).items():
            if self._takes_setpoints(name, [store.bus]):
                self._store(name, store, stocks[name])
        for name, source in plant.of_kind(AnySource).items():
            if source.curtailable and self._takes_setpoints(name, [source.bus]):
                self._source(name, source)
        self._balance()

    def _balance(self) -> None:
        problem, plant = self._problem, self._plant
        for name, grid in plant.of_kind(Grid).items():
            self._grid(name, grid)
        for name, bus in plant.buses.items():
            if bus.dump and name != self._bus:
                problem.at_most(self._move(f"{name}/dump", {name: 1.0}), problem.dumped[name])
        for call in self._calls:
            for change in call.changes.values():
                problem.equal(change, 0)

    def _call(self, name: str, terms: Reserve) -> _Call:
        def called(now: PlanInputs) -> Floats:
            kw = sum(abs(call.kw) for call in self._problem.books(now).call_offs if call.name == name)
            return np.minimum(in_first_step(now, kw), now.profiles[SITE][reserve_key(name, "kw")])

        problem = self._problem
        size, in_use = problem.profile(SITE, reserve_key(name, "kw")), problem.given(called)
        held = size - in_use - problem.slack(name, NOT_HELD, Priority.TARGET, size - in_use)
        if problem.assume(lambda now: reserve_key(name, OFFERED) in now.profiles[SITE]):
            offered = problem.profile(SITE, reserve_key(name, OFFERED))
            most = problem.variable(f"{name}/offered", upper=MOST_OFFERED, size=1)
            held, size = held + offered * most, size + ca.if_else(offered > 0, inf, 0)
            problem.steer(-WORTH_OF_AN_OFFER * most / problem.steps)
        problem.metered[held_quantity(name)] = (held + in_use) * problem.hours
        changes: dict[str, Vector] = defaultdict(float, {self._bus: -terms.sign * held})
        return _Call(name, terms, size, held, changes)

    def _takes_setpoints(self, name: str, buses: Sequence[str]) -> bool:
        """On other buses, a store or a thermostat answers a call by itself."""
        return not self._is_wired or self._bus not in buses or f"{name}.setpoint" in self._plant.points

    def _is_free(self, name: str, now: PlanInputs) -> Bools:
        """Whether neither a fault nor an operator fixes the unit."""
        return np.asarray(np.isnan(now.held_setpoint(name)))

    def _shift(
        self, call: _Call, label: str, flows: Mapping[str, Vector], lower: Vector, upper: Vector
    ) -> Vector:
        """A variable for how far a unit moves in this call, each kW of which puts `flows` into the buses."""
        is_sold = call.size > 0
        lower, upper = ca.if_else(is_sold, lower, 0), ca.if_else(is_sold, upper, 0)
        shift = self._problem.variable(f"{label}/for {call.name}", lower, upper)
        for bus, kw in flows.items():
            call.changes[bus] += kw * shift
        return shift

    def _move(
        self, label: str, flows: Mapping[str, Vector], lower: Vector = -inf, upper: Vector = inf
    ) -> Vector:
        """The sum over the calls, for a unit that moves in no time."""
        return sum(self._shift(call, label, flows, lower, upper) for call in self._calls)

    def _source(self, name: str, unit: AnySource) -> None:
        problem = self._problem
        limit = ca.if_else(
            problem.given(lambda now: self._is_free(name, now) & ~now.held(name, on=True)), inf, 0
        )
        taken = problem.usages[name].output + self._move(name, {unit.bus: 1.0}, -limit, limit)
        problem.at_most(0, taken)
        problem.at_most(taken, problem.profile(name, "power"))

    def _grid(self, name: str, unit: Grid) -> None:
        problem, usage = self._problem, self._problem.usages[name]
        flow = usage.gives[unit.bus] - usage.takes[unit.bus]
        if name == self._market.grid:
            flow -= self._sign * sum(call.held for call in self._calls)
        elif unit.bus == self._bus:
            return  # to shift the flow to a second connection is no reserve
        else:
            flow += self._move(name, {unit.bus: 1.0})
        problem.at_most(flow, problem.profile(name, "max_import"))
        problem.at_most(-flow, problem.profile(name, "max_export"))

    def _store(self, name: str, unit: Store, stock: Stock) -> None:
        problem, flows = self._problem, self._problem.store_flows[name]
        limit = ca.if_else(problem.given(partial(self._is_free, name)), inf, 0)
        levels = previous(stock.level.symbols, stock.opening.symbols), stock.level.symbols
        for way in (self._sign,) if unit.bus == self._bus else (1, -1):
            label = f"{name}/{'more' if way > 0 else 'less'}"
            shifts = [self._shift(call, label, {unit.bus: way}, 0, limit) for call in self._calls]
            kwh = sum(shift * call.hours for shift, call in zip(shifts, self._calls, strict=True))
            drawn = kwh / unit.discharge_efficiency if way > 0 else -kwh * unit.charge_efficiency
            power, rated = way * flows.net + sum(shifts), way * unit.setpoint_range()[way > 0]
            if rated < inf:
                problem.at_most(power, rated)
            self._keep_energy(name, unit, stock, way, way * drawn, levels)
            for level in levels if unit.taper else ():
                tapered = _tapered(unit, way, (level - drawn) / unit.capacity)
                problem.at_most(power, tapered + ca.if_else(self._is_sold, 0, inf))

    def _keep_energy(
        self, name: str, unit: Store, stock: Stock, way: int, kwh: Vector, levels: Sequence[Vector]
    ) -> None:
        """A store that is beyond its limit, or must go there for demand, has nothing to give."""
        problem = self._problem
        if way > 0:
            limit = max(unit.min_soc, unit.reserve_soc or 0.0) * unit.capacity
            idle = problem.given(lambda now: _idle_soc(unit, name, now)) * unit.capacity
            furthest = stock.level.lower if unit.reserve_soc else ca.fmin(idle, limit)
            can_pass = limit > unit.ambient_soc * unit.capacity
        else:
            limit, furthest = unit.max_soc * unit.capacity, stock.level.upper
            can_pass = unit.max_soc < 1
        beyond = 0.0
        if can_pass:
            depth = way * (limit - furthest) * self._is_sold
            beyond = problem.variable(f"{name}/{way} beyond its limit for {self._calls[0].name}", upper=depth)
            problem.never_both(kwh, unit.capacity, beyond, depth)
        for level in levels:
            problem.at_most(kwh - way * level - beyond, ca.if_else(self._is_sold, -way * limit, inf))

    def _converter(self, operation: Operation) -> None:
        problem, fleet, unit = self._problem, operation.fleet, operation.fleet.unit
        limit = ca.if_else(problem.given(partial(self._is_free, fleet.lead)), inf, 0)
        rises: list[Vector] = [0.0] * len(self._calls)
        for curve, count, loading in zip(unit.curves, operation.in_mode, operation.loadings, strict=True):
            move = self._within_region if curve.region else self._along_curve
            moved = move(f"{fleet.label}/{curve.name}", curve, count, loading, limit)
            rises = [rise + more for rise, more in zip(rises, moved, strict=True)]
        output = sum(loading.output for loading in operation.loadings)
        if unit.runs_up:
            problem.at_most(output + sum(rises) + operation.held_back, unit.setpoint_range()[1])
        if operation.commitment:
            self._keep_ramps(fleet.lead, unit, operation.commitment, output, rises)
            self._start_when_called(operation, operation.commitment, limit)

    def _along_curve(
        self, label: str, curve: Curve, count: Vector, loading: Loading, limit: Vector
    ) -> list[Vector]:
        """The rise in output for each call. The other flows follow the line from least to full load."""
        measure = curve.flows.get(self._bus, curve.outputs)
        low, high = int(np.argmin(measure)), int(np.argmax(measure))
        if measure[low] == measure[high]:
            return [0.0] * len(self._calls)
        span = measure[high] - measure[low]
        slopes = {bus: loading.factors[bus] * (kw[high] - kw[low]) / span for bus, kw in curve.flows.items()}
        on_the_bus = self._bus in curve.flows
        lower = 0 if on_the_bus and self._sign > 0 else -limit
        upper = 0 if on_the_bus and self._sign < 0 else limit
        shifts = [self._shift(call, label, slopes, lower, upper) for call in self._calls]
        weights = [self._problem.reports[row] for row in loading.weight_rows]
        place = count * measure[0] + sum(
            w * (kw - measure[0]) for w, kw in zip(weights, measure[1:], strict=True)
        )
        if not on_the_bus or self._sign > 0:
            self._problem.at_most(place + sum(shifts), count * measure[high])
        if not on_the_bus or self._sign < 0:
            self._problem.at_most(count * measure[low], place + sum(shifts))
        rise = loading.factors[curve.output_bus] * (curve.outputs[high] - curve.outputs[low]) / span
        return [rise * shift for shift in shifts]

    def _within_region(
        self, label: str, curve: Curve, count: Vector, loading: Loading, limit: Vector
    ) -> list[Vector]:
        """The rise in output for each call, which moves weight from the first point to the others."""
        problem, rises = self._problem, [0.0] * len(self._calls)
        weights = []
        for point, row in enumerate(loading.weight_rows, start=1):
            flows = {bus: loading.factors[bus] * (kw[point] - kw[0]) for bus, kw in curve.flows.items()}
            shifts = [
                self._shift(call, f"{label}/point {point}", flows, -limit, limit) for call in self._calls
            ]
            rise = loading.factors[curve.output_bus] * (curve.outputs[point] - curve.outputs[0])
            rises = [so_far + rise * shift for so_far, shift in zip(rises, shifts, strict=True)]
            weights.append(problem.reports[row] + sum(shifts))
            problem.at_most(0, weights[-1])
        if weights:
            problem.at_most(sum(weights), count)
        return rises

    def _keep_ramps(
        self, name: str, unit: Converter, commitment: Commitment, output: Vector, rises: list[Vector]
    ) -> None:
        """Within each response time, and within a step together with the schedule's own ramp."""
        problem, full = self._problem, unit.setpoint_range()[1]
        if not (unit.ramp_up or unit.ramp_down) or all(isinstance(rise, float) for rise in rises):
            return
        responses = [call.terms.response for call in self._calls]
        scheduled = output - previous(output, output[0])
        minutes = ca.fmax(problem.hours * HOUR, max(problem.step_seconds, *responses)) / MINUTE
        for way, ramp, switch in ((1, unit.ramp_up, commitment.start), (-1, unit.ramp_down, commitment.stop)):
            for response in dict.fromkeys(responses) if ramp else ():
                as_quick = sum(rise for rise, own in zip(rises, responses, strict=True) if own <= response)
                problem.at_most(way * as_quick, (ramp or 0.0) * response / MINUTE)
            if ramp and not unit.runs_up:
                usual = problem.given(partial(ramp_allowance, unit, name, ramp))
                allowed = ca.if_else(self._is_sold, ca.fmax(ramp * minutes, usual), inf)
                problem.at_most(way * (scheduled + sum(rises)) - full * switch, allowed)

    def _start_when_called(self, operation: Operation, commitment: Commitment, limit: Vector) -> None:
        problem, fleet = self._problem, operation.fleet
        started = []
        for curve, loading in zip(fleet.unit.curves, operation.loadings, strict=True):
            is_any_help = self._sign * sum(curve.flows.get(self._bus, [self._sign])) > 0
            for call in self._calls if is_any_help else ():
                if reach := _reach_of_a_start(fleet.unit, curve, call.terms.response):
                    least, most = (_flows_at(curve, output, loading.factors) for output in reach)
                    upper = ca.if_else(ca.fabs(least.get(self._bus, 0.0)) <= call.size + 1e-6, limit, 0)
                    started.append(self._shift(call, f"{fleet.label}/{curve.name}/start", most, 0, upper))
        if not started:
            return
        duty, rest = commitment.duty, Lookback(problem, fleet.unit.min_down)
        stopped = rest.sum(commitment.stop, lambda now: rest.ago(now) < fleet.unit.min_down - INSTANT)
        usable = problem.given(lambda now: duty(now).available)
        resting = stopped + problem.given(lambda now: duty(now).finishing_rest)
        problem.at_most(sum(started), usable * (len(fleet) - commitment.on - resting))
        if (starts := fleet.unit.max_starts_per_day) is not None:
            problem.at_most(sum(started) + self._starts_today(fleet.lead, commitment, starts), starts)

    def _starts_today(self, name: str, commitment: Commitment, most: int) -> Vector:
        problem = self._problem
        so_far = problem.given(
            lambda now: min(now.state[name].counted("starts", int(now.timeline.days[0])), most), 1
        )
        same_day = problem.given(lambda now: np.diff(now.timeline.days, prepend=now.timeline.days[0]) == 0)
        total = problem.variable(f"{name}/starts today, for {self._calls[0].name}")
        problem.equal(total, same_day * previous(total, so_far) + commitment.start)
        return total


def _idle_soc(unit: Store, name: str, now: PlanInputs) -> Floats:
    """Where its losses alone would take a store."""
    kept: Floats = np.power(1 - unit.loss_per_hour, np.cumsum(now.timeline.hours))
    return unit.ambient_soc + (unit.present_soc(now.state[name]) - unit.ambient_soc) * kept


def _tapered(unit: Store, way: int, soc: Vector) -> Vector:
    """The kW that a store may give (`way` 1) or take (−1) at this level, where its taper binds."""
    taper, (least, most) = unit.taper, unit.setpoint_range()
    if taper and way > 0 and taper.discharge_from is not None:
        return most * (taper.floor + (1 - taper.floor) * soc / taper.discharge_from)
    if taper and way < 0 and taper.charge_from is not None:
        return -least * (taper.floor + (1 - taper.floor) * (1 - soc) / (1 - taper.charge_from))
    return inf


def _reach_of_a_start(unit: Converter, curve: Curve, response: float) -> tuple[float, float] | None:
    """The least and the most output within `response` of a start, by the slowest kind of start."""
    least, most = min(curve.outputs), max(curve.outputs)
    if any(kind.delay >= response for kind in unit.start_kinds):
        return None
    ramps = [kind.ramp_up * (response - kind.delay) / MINUTE for kind in unit.start_kinds if kind.ramp_up]
    most = min([most, *ramps, inf if unit.start_output is None else unit.start_output])
    return (least, most) if most >= least and most > 0 else None


def _flows_at(curve: Curve, output: float, factors: Mapping[str, Vector]) -> dict[str, Vector]:
    order = np.argsort(curve.outputs)
    outputs = np.take(curve.outputs, order)
    return {
        bus: factors[bus] * float(np.interp(output, outputs, np.take(kws, order)))
        for bus, kws in curve.flows.items()
    }
