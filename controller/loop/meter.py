"""The cost so far, from the flows that the tracker saw."""

from dataclasses import replace

from controller.loop.carried import Spending
from controller.loop.layout import Layout
from controller.loop.present import Present
from controller.loop.tracker import Tracker
from controller.timeline import HOUR


class Meter:
    def __init__(self, layout: Layout, tracker: Tracker, spending: Spending) -> None:
        self._layout, self._tracker, self.spending = layout, tracker, replace(spending)

    def count(self, present: Present, seconds: float) -> None:
        """The last `seconds`, at that step's prices, and the starts since the last count."""
        money = self._rate(present) * seconds / HOUR + sum(
            self._start(n, present) for n in self._tracker.started
        )
        self._tracker.started.clear()
        self.turn_to(present.day)
        self.spending.total += money
        self.spending.today += money

    def turn_to(self, day: int) -> None:
        if day != self.spending.day:
            self.spending.day, self.spending.today = day, 0.0

    def _rate(self, present: Present) -> float:
        layout, flows, rate = self._layout, self._tracker.flows, 0.0
        for name, grid in layout.grids.items():
            kw = flows[name][grid.bus]
            rate += kw * present.values[name]["buy" if kw > 0 else "sell"]
        for name, store in layout.stores.items():
            rate += store.energy_cost * max(flows[name][store.bus], 0.0)
        for name, unit in layout.converters.items():
            state = self._tracker.states[name]
            if state.running:
                rate += unit.hourly_cost + unit.energy_cost * max(state.output or 0.0, 0.0)
        return rate

    def _start(self, name: str, present: Present) -> float:
        """A meter on the bus has already counted a start's energy."""
        layout = self._layout
        if name not in layout.converters:
            return 0.0
        unit = layout.converters[name]
        energy = sum(
            kwh * present.merit.prices[bus]
            for bus, kwh in unit.start_energy.items()
            if not any(f"{grid}.power" in layout.plant.points for grid in layout.grids_on[bus])
        )
        return unit.start_kind(self._tracker.states[name].rested).cost + energy
