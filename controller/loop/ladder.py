"""Who decides: a fresh plan, the last good plan shifted, the rules, or nobody (the safe values)."""

from dataclasses import replace
from math import inf
from typing import Literal

from controller.billing.books import Books
from controller.forecast.forecaster import Forecaster
from controller.loop.desk import Desk
from controller.loop.guard import Guard
from controller.loop.layout import Layout
from controller.loop.orders import Order
from controller.loop.planning import Planning
from controller.loop.present import Present
from controller.loop.proposals import AsItStands, AtSafeValues, Proposal
from controller.loop.rules import Dispatcher, Rules
from controller.loop.senses import Senses
from controller.loop.situations import Situations
from controller.loop.supervisor import Supervisor
from controller.loop.tracker import Tracker
from controller.loop.trader import Trader
from controller.loop.yearly import Helm
from controller.solve.request import PlanRequest
from controller.timeline import INSTANT

Source = Literal["plan", "previous_plan", "rules", "safe"]

JITTER = 1.0  # seconds: a smaller step of the clock outdates no plan
LIMIT_GRAIN = 0.05  # a smaller change of a network operator's limit is left to the guard


class Ladder:
    def __init__(
        self,
        layout: Layout,
        forecaster: Forecaster,
        senses: Senses,
        supervisor: Supervisor,
        tracker: Tracker,
        guard: Guard,
        rules: Rules | None,
        data_end: float,
        thorough: bool,
        books: Books,
    ) -> None:
        self._layout, self._forecaster, self._senses = layout, forecaster, senses
        self._tracker, self._guard, self._data_end = tracker, guard, data_end
        self._plans = rules is None
        self._rules = Dispatcher(layout, rules or Rules(), tracker)
        guard.leeway.unusable = self._rules.unusable
        self._situations = Situations(layout, senses, supervisor, tracker, guard, books)
        self._series_points = {p: p.removeprefix("series.") for p in senses.times if p.startswith("series.")}
        self._metered = {f"{name}.power": name for name in (*layout.demands, *layout.sources)}
        self.helm = Helm(layout.plant, forecaster, books)
        self.planning = Planning(layout, thorough)
        self.trader = Trader(layout.plant, books, self.planning)
        self.present: Present | None = None
        self.obstacle = ""  # why no plan can be made, or nothing can be decided at all
        self._is_stale, self._began = False, inf
        self._circumstances: object = None
        self._limits: dict[tuple[str, str], float] = {}
        self._interventions = 0
        self._heard: set[str] = set()

    def refresh(self) -> None:
        """A solve that is under way goes on, or a stream of forecasts would keep every one from finishing."""
        self._is_stale = True
        self.planning.renew()

    def shift(self, seconds: float) -> None:
        self._began += seconds
        if abs(seconds) > JITTER:
            self._is_stale = True
            self.planning.start_over()

    def look_ahead(self, now: float) -> Present:
        timeline = self._layout.control.timeline(now, self._layout.zone).until(self._data_end)
        self.present = Present(self._layout, timeline, self._forecaster.outlook(now, timeline))
        self._is_stale = False
        return self.present

    def teach_forecaster(self, now: float) -> None:
        values, buffers = self._senses.values, self._guard.buffers
        if self.present and self.present.forecast.unknown and not values.keys() <= self._heard:
            self._is_stale = True  # a first reading may be all that was lacking
            self._heard |= values.keys()
        self._forecaster.observe(now, {n: values[p] for p, n in self._series_points.items() if p in values})
        limited = [name for name in self._layout.sources if buffers.is_limited(name)]
        limited += [
            name for bus, kw in self._guard.gaps.items() if kw < 0 for name in self._layout.demands_on[bus]
        ]
        self._forecaster.observe_units(
            now, {n: values[p] for p, n in self._metered.items() if p in values}, limited
        )

    def climb(
        self, now: float, desk: Desk, engaged: bool
    ) -> tuple[Source, dict[str, Order], PlanRequest | None]:
        """Under `safe`, the orders are only the caps that the network operator's limits demand."""
        self._began = min(self._began, now)
        present = self.present
        if present is None or self._is_stale or not present.start - INSTANT <= now < present.end - INSTANT:
            present = self.look_ahead(now)
        is_eventful = self._notice_events(now, present, desk)
        blindness = self._blindness(now, present)
        self.obstacle = blindness or self._why_no_plan(present)
        request = None
        self.trader.keep_up(now, desk.mode)
        if self.obstacle:
            self.planning.start_over()
        elif self._plans:
            request = self._request(now, present, desk, engaged)
            present = self.present or present
        is_patient = self.planning.is_waiting(now) or (bool(self.obstacle) and self._is_new(now))
        if desk.mode == "safe" or (blindness and not is_patient):
            return "safe", self._caps(now, present), request
        source, proposal = self._rung(now, is_patient)
        has_just_asked = is_patient and request is not None and not request.thorough
        if (
            has_just_asked
            and not is_eventful
            and engaged == (desk.mode == "auto")
            and self._stands_as_ordered()
        ):
            others = self._guard.others(proposal, now, desk.overrides)
            return source, {**self._tracker.orders, **others}, request
        may_switch = not has_just_asked or (is_eventful and bool(self._tracker.orders))
        return source, self._guard.orders(proposal, now, present, desk.overrides, may_switch), request

    def _stands_as_ordered(self) -> bool:
        orders, states = self._tracker.orders, self._tracker.states
        switching = (name for name, unit in self._layout.converters.items() if unit.switches)
        return bool(orders) and all(
            name in orders and orders[name].run == states[name].running for name in switching
        )

    def _is_new(self, now: float) -> bool:
        """Just after a start, forecasts may still be on their way."""
        return now - self._began < self._layout.control.patience

    def _rung(self, now: float, is_patient: bool) -> tuple[Source, Proposal]:
        step = None if self.obstacle else self.planning.step_at(now)
        if step:
            return "plan" if self.planning.is_fresh(now) else "previous_plan", step
        return "rules", AsItStands(self._tracker) if is_patient else self._rules

    def _request(self, now: float, present: Present, desk: Desk, engaged: bool) -> PlanRequest | None:
        if not self.planning.is_due(now, present.start):
            return self.trader.trial() if self.trader.is_costing else self.planning.search(now)
        self.trader.interrupt()
        if present.timeline.start != now:
            present = self.look_ahead(now)
        self._limits = self._situations.limits(present)
        situation = self._situations.build(present, desk.overrides, engaged)
        return self.planning.ask(replace(situation, guidance=self.helm.guidance(present.timeline)), now)

    def _notice_events(self, now: float, present: Present, desk: Desk) -> bool:
        """Whether anything has happened that the plan in hand knows nothing of."""
        holds, limits = self._situations.holds(now, present, desk.overrides), self._situations.limits(present)
        held = {name: (hold.run, hold.until) for name, hold in holds.items()}
        circumstances = held, dict(desk.overrides), desk.mode, {key: kw > 0 for key, kw in limits.items()}
        is_eventful, self._circumstances = circumstances != self._circumstances, circumstances
        if is_eventful:
            self.planning.outdate()
        elif self._has_drifted(now, limits):
            self.planning.advise()
        self._interventions = self._guard.interventions
        return is_eventful or limits != self._limits

    def _has_drifted(self, now: float, limits: dict[tuple[str, str], float]) -> bool:
        if any(abs(kw - self._limits.get(key, kw)) > LIMIT_GRAIN * kw for key, kw in limits.items()):
            self.planning.renew()
        states = self._tracker.states
        strayed = any(
            self.planning.has_strayed(name, states[name].soc or 0.0, now) for name in self._layout.stores
        )
        return strayed or self._guard.corridor.is_left or self._interventions != self._guard.interventions

    def _why_no_plan(self, present: Present) -> str:
        if present.forecast.unknown:
            return f"nothing is known of the series {', '.join(present.forecast.unknown)}"
        unruly = sorted(self._tracker.levels.lost - self._layout.written.keys())
        return f"the level of {', '.join(unruly)} is lost" if unruly else ""

    def _blindness(self, now: float, present: Present) -> str:
        """Why even the rules have nothing to go by."""
        layout = self._layout
        if self._senses.blind_for(now) > layout.control.carry_soc:
            return "every measurement is lost"
        for name, demand in layout.demands.items() if present.forecast.unknown else ():
            has_store = any(f"{store}.soc" in self._senses.values for store in layout.stores_on[demand.bus])
            if (
                self._guard.buffers.is_unknown(name, present)
                and not has_store
                and not layout.grids_on[demand.bus]
            ):
                return f"the load {name} is neither measured nor forecast"
        return ""

    def _caps(self, now: float, present: Present) -> dict[str, Order]:
        """The network operator's: on producers under an export limit, on consumers under an import limit."""
        layout, capped = self._layout, set()
        for name, key in self._situations.limits(present):
            bus = layout.grids[name].bus
            machines = layout.gives if key == "max_export" else layout.takes
            capped |= {machine for machine, buses in machines.items() if bus in buses}
            capped |= set(layout.sources_on[bus] if key == "max_export" else ())
        self._guard.gaps = {}
        if not capped:
            return {}
        orders = self._guard.orders(AtSafeValues(layout), now, present, {}, may_switch=True)
        return {name: order for name, order in orders.items() if name in capped}
