"""Who may propose what the plant does: a plan's step, the plant as it stands, or the rules."""

from collections.abc import Collection
from functools import cached_property
from math import inf
from typing import Protocol

from controller.loop.balancer import Balancer
from controller.loop.board import Board
from controller.loop.dial import NO_OUTPUT, Dial, Rank
from controller.loop.layout import Layout
from controller.loop.letting_go import as_orders, safe_values
from controller.loop.merit import Merit
from controller.loop.present import Present
from controller.loop.rating import Duty
from controller.loop.tracker import Tracker
from controller.plan import Plan
from controller.plant.state import Activity
from controller.situation import Situation

CURTAILED = 1e-3  # kW below the offer


class Proposal(Protocol):
    @property
    def upcoming(self) -> Collection[str]:
        """The machines that it will run next."""

    def activity(self, name: str) -> Activity | None:
        """For a unit outside the families that the loop knows; None leaves it to the unit's own habit."""

    def merit(self, present: Present) -> Merit: ...

    def apply(self, board: Board, balancer: Balancer, present: Present, now: float) -> None: ...


class PlanStep:
    def __init__(self, layout: Layout, plan: Plan, situation: Situation, step: int) -> None:
        self._layout, self.plan, self.situation, self.step = layout, plan, situation, step
        self._activities = plan.activities(step)

    @cached_property
    def upcoming(self) -> Collection[str]:
        step, units = min(self.step + 1, len(self.plan.timeline) - 1), self.plan.units.items()
        return {name for name, unit in units if unit.running is not None and unit.running[step]}

    def activity(self, name: str) -> Activity | None:
        return self._activities.get(name)

    def merit(self, present: Present) -> Merit:
        return present.merit

    def apply(self, board: Board, balancer: Balancer, present: Present, now: float) -> None:
        for dial in board.dials.values():
            board.propose(dial, self._duty(dial, present))
        for bus, room in board.buses.items():
            room.planned_import = sum(self._flow(name, bus) for name in self._layout.grids_on[bus])
            for store in room.stores:
                store.wanted = store.wanted if store.pinned else self._flow(store.name, bus)
            for source in room.sources:
                is_below = self._flow(source.name, bus) < self._offered(source.name) - CURTAILED
                if is_below and source.ceiling == inf and source.name not in self.situation.holds:
                    source.share = self._flow(source.name, bus)
                    board.limit(room, source, source.share)
            for name in self._layout.demands_on[bus]:
                if self._layout.demands[name].unserved_cost is not None:  # shed for money: leave it so
                    room.net += min(self._offered(name) + self._flow(name, bus), room.load)

    def _flow(self, name: str, bus: str) -> float:
        return self._activities[name].flows.get(bus, 0.0)

    def _offered(self, name: str) -> float:
        return float(self.situation.profiles[name]["power"][self.step])

    def _duty(self, dial: Dial, present: Present) -> Duty:
        activity = self._activities[dial.name]
        if not activity.running:
            return dial.idle
        rating, output = present.rating(dial.name, activity.mode), activity.output or 0.0
        if not rating.region or output < rating.low - NO_OUTPUT:
            return rating.at(output)
        start_kw = self._start_draw(dial.name)
        flows = {bus: activity.flows.get(bus, 0.0) + start_kw.get(bus, 0.0) for bus in rating.most}
        inside = {bus: min(max(kw, rating.least[bus]), rating.most[bus]) for bus, kw in flows.items()}
        return Duty(rating.mode, output, inside)

    def _start_draw(self, name: str) -> dict[str, float]:
        """A plan's flows include a start's energy, which is no part of any setpoint."""
        running = self.plan.units[name].running
        ran_before = (
            running[self.step - 1]
            if self.step and running is not None
            else self.situation.state[name].running
        )
        hours = float(self.plan.timeline.hours[self.step])
        return (
            {}
            if ran_before
            else {b: kwh / hours for b, kwh in self._layout.converters[name].start_energy.items()}
        )


class AsItStands:
    """While the first plan is being made, running machines are left as they are."""

    upcoming: Collection[str] = ()

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker

    def activity(self, name: str) -> Activity | None:
        state = self._tracker.states[name]
        return Activity(self._tracker.flows.get(name, {}), state.running, state.output)

    def merit(self, present: Present) -> Merit:
        return present.merit

    def apply(self, board: Board, balancer: Balancer, present: Present, now: float) -> None:
        for name, dial in board.dials.items():
            order, output = self._tracker.orders.get(name), self._tracker.states[name].output
            if dial.mode_before:
                kept = order.need if order and order.run else output
                board.propose(dial, dial.rating.at(dial.rating.high if kept is None else kept))
        for bus, room in board.buses.items():
            for store in room.stores:
                store.wanted = store.wanted if store.pinned else self._tracker.flows[store.name][bus]


class AtSafeValues:
    """The most that each machine's own controls might do, to see what a limit leaves of it."""

    upcoming: Collection[str] = ()

    def __init__(self, layout: Layout) -> None:
        self._orders = as_orders(layout, safe_values(layout, (), {}))

    def activity(self, name: str) -> Activity | None:
        return None

    def merit(self, present: Present) -> Merit:
        return present.merit

    def apply(self, board: Board, balancer: Balancer, present: Present, now: float) -> None:
        for name, dial in board.dials.items():
            order = self._orders.get(name)
            if order and order.run:
                board.propose(
                    dial, dial.rating.at(dial.rating.high if order.setpoint is None else order.setpoint)
                )
            elif order:
                board.turn(dial, dial.off)
                dial.to_run = dial.to_move = Rank.NEVER
        for room in board.buses.values():
            for store in (store for store in room.stores if store.commanded):
                store.wanted = 0.0
                room.pin(store, 0.0)
