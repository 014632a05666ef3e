"""The bill and the totals so far, from the flows that the estimator has found."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from math import inf

import numpy as np

from stoker.controller.billing.books import Books, Item
from stoker.controller.billing.ledger import Ledger
from stoker.controller.billing.metering import Metering, Usage
from stoker.controller.loop.estimation.estimate import PlantEstimate
from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.inputs.measurements import Measurements
from stoker.controller.loop.last_poll import LastPoll
from stoker.controller.loop.orders import Order
from stoker.controller.loop.saved_state import Spending
from stoker.controller.loop.topology import Topology
from stoker.controller.plant.market import held_quantity
from stoker.controller.plant.quantities import SITE
from stoker.controller.plant.state import Activity
from stoker.controller.plant.tariffs import QUARTER_HOUR
from stoker.controller.plant.units.source import CURTAILMENT, curtailed_quantity
from stoker.controller.plant.values import Outlook
from stoker.controller.timeline import HOUR, MINUTE

SLOW_POLL = MINUTE  # after longer than this, a reading tells of the loads to come and not of those that were
AT_ITS_LIMIT = 0.95
NEARLY_FULL = 0.005  # of a store's capacity

Flows = dict[str, dict[str, float]]


class CostAccumulator:
    """Adds the measured flows to the live bill and the totals."""

    _estimate: PlantEstimate
    _measured: Measurements
    _orders: Mapping[str, Order]

    def __init__(self, topology: Topology, spending: Spending, books: Books) -> None:
        self._topology, self.spending, self.books = topology, replace(spending), books
        self._ledger, self._metering = Ledger(topology.plant, books), Metering(topology.plant)
        self._on_meters = {**topology.demands, **topology.sources}
        self._conditional = [(name, t) for name, t in topology.plant.tariffs.items() if t.condition]
        self._loads: dict[str, float | None] = {}  # at the last count
        self._socs: dict[str, float | None] = {}

    def count(
        self, estimate: PlantEstimate, measured: Measurements, present: CurrentStep, last: LastPoll
    ) -> None:
        """Adds the time since the last poll, at that step's prices, and the starts that are not billed
        yet."""
        self._estimate, self._measured, self._orders = estimate, measured, last.orders
        seconds = estimate.time - last.time
        hours = seconds / HOUR
        flows, paid, amounts = self._mean_flows(present, seconds), {}, {}
        if not seconds:
            self._ledger.resume(estimate.time, {n: flows[n][g.bus] for n, g in self._topology.grids.items()})
        else:
            paid = self._payments(present, flows, hours)
            if self._topology.plant.metered:
                usages = {name: self._usage(name, own, hours) for name, own in flows.items()}
                amounts = self._metering.amounts(usages, self._dumped(flows, hours), present.values, hours)
            self._meter_curtailment(present, flows, hours, amounts, paid)
            amounts |= {held_quantity(name): kw * hours for name, kw in (self.books.available or {}).items()}
            terms = self._terms(present, last.time, estimate.time)
            paid = self._ledger.post(estimate.time - seconds, estimate.time, amounts, terms, paid)
        self.books.turn_to(estimate.time, self._topology.zone)
        self._socs = {name: estimate.states[name].soc for name in self._topology.stores}
        self.turn_to(present.day)
        self.add(sum(paid.values()))

    def add(self, money: float) -> None:
        """To the cost so far. It must be in the books already."""
        self.spending.total += money
        self.spending.today += money

    def _terms(self, present: CurrentStep, start: float, end: float) -> Mapping[str, float]:
        """The site's profiles, with each tariff's condition as it was in these quarter hours of the step."""
        terms, plant = present.values.get(SITE, {}), self._topology.plant
        if plant.control.step <= QUARTER_HOUR or not self._conditional:
            return terms
        outlook, span = Outlook(present.timeline, present.forecast.series, plant.site), np.array([start, end])
        return terms | {f"{name}/counts": float(t.applies(outlook, span)[0]) for name, t in self._conditional}

    def _meter_curtailment(
        self,
        present: CurrentStep,
        flows: Flows,
        hours: float,
        amounts: dict[str, float],
        paid: dict[Item, float],
    ) -> None:
        """A source that is held back hides its offer, so the forecast speaks for it."""
        for name, source in self._topology.sources.items():
            if source.curtail_cost is not None:
                kw = flows[name][source.bus]
                is_held_back = kw >= AT_ITS_LIMIT * self._limit(name) or self._has_no_room(source.bus)
                kwh = max(present.values[name]["power"] - kw, 0.0) * hours * is_held_back
                amounts[curtailed_quantity(name)], paid[name, CURTAILMENT] = kwh, kwh * source.curtail_cost

    def _has_no_room(self, bus: str) -> bool:
        """Then the plant's own controls, such as a flare, get rid of what is not used."""
        topology, states = self._topology, self._estimate.states
        is_full = (
            (states[n].soc or 0.0) > topology.stores[n].max_soc - NEARLY_FULL for n in topology.stores_on[bus]
        )
        return all(is_full) and not any(topology.grids[name].sell for name in topology.grids_on[bus])

    def turn_to(self, day: int) -> None:
        if day != self.spending.day:
            self.spending.day, self.spending.today = day, 0.0

    def _mean_flows(self, present: CurrentStep, seconds: float) -> Flows:
        flows = {name: dict(own) for name, own in self._estimate.flows.items()}
        before, self._loads = self._loads, self._measured_loads()
        for name in before.keys() & self._loads.keys() if seconds > SLOW_POLL else ():
            bus, kw = self._on_meters[name].bus, before[name]
            kw = min(present.values[name]["power"] if kw is None else kw, self._limit(name))
            self._move(flows, name, bus, kw - flows[name][bus], at_the_grid=True)
        for name in (
            name for name in self._estimate.started if name in self._topology.converters and seconds
        ):
            for bus, kwh in self._topology.converters[name].start_energy.items():
                self._move(flows, name, bus, -kwh * HOUR / seconds, at_the_grid=not self._is_metered(bus))
        return flows

    def _measured_loads(self) -> dict[str, float | None]:
        """kW into the bus; None for a source whose limit hides its offer."""
        flows, values = self._estimate.flows, self._measured.values
        loads = {n: flows[n][unit.bus] for n, unit in self._on_meters.items() if f"{n}.power" in values}
        return {name: kw if kw < AT_ITS_LIMIT * self._limit(name) else None for name, kw in loads.items()}

    def _limit(self, name: str) -> float:
        order = self._orders.get(name) if name in self._topology.written else None
        return inf if order is None or order.setpoint is None else order.setpoint

    def _is_metered(self, bus: str) -> bool:
        """Then a start's energy has already been counted there."""
        return any(f"{grid}.power" in self._measured.values for grid in self._topology.grids_on[bus])

    def _move(self, flows: Flows, name: str, bus: str, kw: float, at_the_grid: bool) -> None:
        flows[name][bus] = flows[name].get(bus, 0.0) + kw
        for grid in self._topology.grids_on[bus][:1]:
            flows[grid][bus] -= kw * at_the_grid

    def _payments(self, present: CurrentStep, flows: Flows, hours: float) -> dict[Item, float]:
        topology = self._topology
        paid: dict[Item, float] = defaultdict(float)
        for name, unit in topology.plant.machines.items():
            state, entry = self._estimate.states[name], topology.entry_of[name]
            activity = Activity(flows[name], state.running, state.output, state.mode, state.soc)
            for item, rate in unit.costs(activity, present.values[name]).items():
                paid[entry, item] += rate * hours
            if name in self._estimate.started and name in topology.converters:
                paid[entry, "starts"] += topology.converters[name].start_kind(state.rested).cost
        return paid

    def _usage(self, name: str, flows: dict[str, float], hours: float) -> Usage:
        state, gives = self._estimate.states[name], {bus: max(kw, 0.0) for bus, kw in flows.items()}
        output = max(state.output or 0.0, 0.0) if name in self._topology.converters else sum(gives.values())
        takes = {bus: max(-kw, 0.0) for bus, kw in flows.items()}
        return Usage(gives, takes, output, float(state.running), self._estimate.started.count(name))

    def _dumped(self, flows: Flows, hours: float) -> dict[str, float]:
        """What a bus's balance leaves over. It keeps its sign, so that the noise of meters cancels."""
        topology = self._topology
        dumped = dict.fromkeys(topology.buses, 0.0)
        for name, own in flows.items():
            for bus, kw in own.items():
                if topology.plant.buses[bus].dump:
                    dumped[bus] += self._discharge(name, kw, hours) if name in topology.stores else kw
        return dumped

    def _discharge(self, name: str, assumed: float, hours: float) -> float:
        """By its level, for a full store takes nothing, whatever the balance suggests."""
        store, before, after = (
            self._topology.stores[name],
            self._socs.get(name),
            self._estimate.states[name].soc,
        )
        return assumed if before is None or after is None else store.power_to_reach(before, after, hours)
