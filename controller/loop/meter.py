"""The bill and the totals so far, from the flows that the tracker saw."""

from collections import defaultdict
from dataclasses import replace

from controller.billing.books import Books, Item
from controller.billing.ledger import Ledger
from controller.billing.metering import Metering, Usage
from controller.loop.carried import Spending
from controller.loop.layout import Layout
from controller.loop.present import Present
from controller.loop.senses import Senses
from controller.loop.tracker import Tracker
from controller.plant.quantities import SITE
from controller.timeline import HOUR, MINUTE

SLOW_POLL = MINUTE  # after longer than this, a reading tells of the loads to come and not of those that were

Flows = dict[str, dict[str, float]]


class Meter:
    def __init__(
        self, layout: Layout, senses: Senses, tracker: Tracker, spending: Spending, books: Books
    ) -> None:
        self._layout, self._senses, self._tracker = layout, senses, tracker
        self.spending, self.books = replace(spending), books
        self._ledger, self._metering = Ledger(layout.plant, books), Metering(layout.plant)
        self._on_meters = {**layout.demands, **layout.sources}
        self._loads: dict[str, float] = {}  # those that were measured at the last count
        self._socs: dict[str, float | None] = {}

    def count(self, present: Present, seconds: float) -> None:
        """The last `seconds`, at that step's prices, and the starts since the last count."""
        tracker, hours = self._tracker, seconds / HOUR
        flows, paid, amounts = self._mean_flows(seconds), {}, {}
        if not seconds:
            self._ledger.resume(tracker.time, {n: flows[n][g.bus] for n, g in self._layout.grids.items()})
        else:
            paid = self._payments(present, flows, hours)
            if self._layout.plant.metered:
                usages = {name: self._usage(name, own, hours) for name, own in flows.items()}
                amounts = self._metering.amounts(usages, self._dumped(flows, hours), present.values, hours)
            terms = present.values.get(SITE, {})
            paid = self._ledger.post(tracker.time - seconds, tracker.time, amounts, terms, paid)
        tracker.started.clear()
        self.books.turn_to(tracker.time, self._layout.zone)
        self._socs = {name: tracker.states[name].soc for name in self._layout.stores}
        self.turn_to(present.day)
        self.spending.total += sum(paid.values())
        self.spending.today += sum(paid.values())

    def turn_to(self, day: int) -> None:
        if day != self.spending.day:
            self.spending.day, self.spending.today = day, 0.0

    def _mean_flows(self, seconds: float) -> Flows:
        """A grid's meter sees a start's energy and a load's change by itself, if it is read often enough."""
        layout, values, before = self._layout, self._senses.values, self._loads
        flows = {name: dict(own) for name, own in self._tracker.flows.items()}
        self._loads = {n: flows[n][unit.bus] for n, unit in self._on_meters.items() if f"{n}.power" in values}
        for name in before.keys() & self._loads.keys() if seconds > SLOW_POLL else ():
            bus = self._on_meters[name].bus
            flows[name][bus] = before[name]
            for grid in layout.grids_on[bus][:1]:
                flows[grid][bus] += self._loads[name] - before[name]
        for name in (name for name in self._tracker.started if name in layout.converters and seconds):
            for bus, kwh in layout.converters[name].start_energy.items():
                flows[name][bus] = flows[name].get(bus, 0.0) - kwh * HOUR / seconds
                for grid in layout.grids_on[bus][:1]:
                    if seconds > SLOW_POLL or f"{grid}.power" not in values:
                        flows[grid][bus] += kwh * HOUR / seconds
        return flows

    def _payments(self, present: Present, flows: Flows, hours: float) -> dict[Item, float]:
        layout, states = self._layout, self._tracker.states
        paid: dict[Item, float] = defaultdict(float)
        for name, grid in layout.grids.items():
            kwh = flows[name][grid.bus] * hours
            item, price = ("import", "buy") if kwh > 0 else ("export", "sell")
            paid[name, item] += kwh * present.values[name][price]
        for name, store in layout.stores.items():
            paid[name, "upkeep"] += store.energy_cost * max(flows[name][store.bus], 0.0) * hours
        for name, unit in layout.converters.items():
            state, entry = states[name], layout.entry_of[name]
            if state.running:
                rate = unit.hourly_cost + unit.energy_cost * max(state.output or 0.0, 0.0)
                paid[entry, "upkeep"] += rate * hours
            if name in self._tracker.started:
                paid[entry, "starts"] += unit.start_kind(state.rested).cost
        return paid

    def _usage(self, name: str, flows: dict[str, float], hours: float) -> Usage:
        state, gives = self._tracker.states[name], {bus: max(kw, 0.0) for bus, kw in flows.items()}
        output = max(state.output or 0.0, 0.0) if name in self._layout.converters else sum(gives.values())
        takes = {bus: max(-kw, 0.0) for bus, kw in flows.items()}
        return Usage(gives, takes, output, float(state.running), self._tracker.started.count(name))

    def _dumped(self, flows: Flows, hours: float) -> dict[str, float]:
        """What a bus's balance leaves over. It keeps its sign, so that the noise of meters cancels."""
        layout = self._layout
        dumped = dict.fromkeys(layout.buses, 0.0)
        for name, own in flows.items():
            for bus, kw in own.items():
                if layout.plant.buses[bus].dump:
                    dumped[bus] += self._discharge(name, kw, hours) if name in layout.stores else kw
        return dumped

    def _discharge(self, name: str, assumed: float, hours: float) -> float:
        """By its level, for a full store takes nothing, whatever the balance suggests."""
        store, before, after = self._layout.stores[name], self._socs.get(name), self._tracker.states[name].soc
        if before is None or after is None:
            return assumed
        kw = (store.soc_after(before, 0.0, hours) - after) * store.capacity / hours
        return kw * store.discharge_efficiency if kw > 0 else kw / store.charge_efficiency
