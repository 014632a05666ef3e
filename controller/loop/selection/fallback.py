"""Selects who proposes the orders: a fresh plan, the last good plan, the rules, or nobody (the safe
values)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf
from typing import Literal

from stoker.controller.billing.books import Books
from stoker.controller.forecast.forecaster import Forecaster
from stoker.controller.loop.dispatch.bus_margins import BusMargins
from stoker.controller.loop.dispatch.proposals import HoldLast, Proposal
from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.poll_inputs import PollInputs
from stoker.controller.loop.rules.policies import RuleBasedControl, Rules
from stoker.controller.loop.selection.annual_targets import AnnualTargets
from stoker.controller.loop.selection.market_link import MarketLink
from stoker.controller.loop.selection.plan_inputs import PlanInputsBuilder
from stoker.controller.loop.selection.triggers import ReplanScheduler
from stoker.controller.loop.topology import Topology
from stoker.controller.solve.request import PlanRequest
from stoker.controller.timeline import INSTANT

ControlSource = Literal["plan", "previous_plan", "rules", "safe"]

LIMIT_GRAIN = 0.05  # a smaller change of a network operator's limit is left to the dispatcher
LEAST_SHORTFALL = 1.0  # kWh


@dataclass(frozen=True, slots=True)
class Selection:
    """The control source of one poll and its proposal, which is None for the safe values."""

    poll: PollInputs  # with the forecast renewed, if it was due
    source: ControlSource
    proposal: Proposal | None
    request: PlanRequest | None
    may_switch: bool  # False while a plan is moments away, and nothing has happened that cannot wait for it
    hindrance: str  # why there is no new plan


class Fallback:
    """Selects the best control source that is available, and asks for plans."""

    def __init__(
        self,
        topology: Topology,
        forecaster: Forecaster,
        books: Books,
        rules: Rules | None,
        data_end: float,
        thorough: bool,
    ) -> None:
        self._topology, self._forecaster, self._books, self._data_end = topology, forecaster, books, data_end
        self._plans = rules is None
        self.rules = RuleBasedControl(topology, rules or Rules())
        self._series_points = {
            p: p.removeprefix("series.") for p in topology.plant.points if p.startswith("series.")
        }
        self._metered = {f"{name}.power": name for name in (*topology.demands, *topology.sources)}
        self.annual_targets = AnnualTargets(topology.plant, forecaster, books)
        self.planning = ReplanScheduler(topology, thorough)
        self.market = MarketLink(topology.plant, books, forecaster, self._plans)
        self._step: CurrentStep | None = None
        self._is_stale, self._began, self._taught_at = False, inf, -inf
        self._circumstances: object = None
        self._limits: dict[tuple[str, str], float] = {}
        self._heard: set[str] = set()
        self._learned: Mapping[str, Mapping[str, float]] = {}

    def step(self, now: float) -> CurrentStep:
        """The step that the last poll was in."""
        return self._step or self._look_ahead(now)

    def refresh(self) -> None:
        """A solve that is under way goes on, or a stream of forecasts would keep every one from finishing."""
        self._is_stale = True
        self.planning.renew()
        self.market.participant.look_for_prices()

    def calibrate(self, learned: Mapping[str, Mapping[str, float]]) -> None:
        """Takes, by unit, the values that stand in for the file's from now on."""
        if learned != self._learned:
            self._learned = learned
            self.refresh()

    def clock_stepped(self, seconds: float) -> None:
        self._began, self._taught_at, self._is_stale = self._began + seconds, -inf, True
        self.planning.start_over()

    def select(self, poll: PollInputs) -> Selection:
        now, step = poll.time, poll.step
        self._began = min(self._began, now)
        if now > self._taught_at:
            self._teach_forecaster(poll)
        if self._is_stale or not step.start - INSTANT <= now < step.end - INSTANT:
            poll = replace(poll, step=self._look_ahead(now))
        is_eventful, blindness = self._notice_events(poll), self._blindness(poll)
        obstacle, request = blindness or self._why_no_plan(poll), None
        if obstacle:
            self.planning.start_over()
        elif self._plans:
            poll, request = self._request(poll)
        hindrance = obstacle or self.planning.failure
        is_new = now - self._began < self._topology.control.patience  # forecasts may still be on their way
        is_patient = self.planning.is_waiting(now) or (bool(obstacle) and is_new)
        if poll.mode == "safe" or (blindness and not is_patient):
            return Selection(poll, "safe", None, request, True, hindrance)
        has_just_asked = is_patient and request is not None and not request.thorough
        may_switch = not has_just_asked or (is_eventful and bool(poll.last.orders))
        source: ControlSource = "rules"
        proposal: Proposal | None = None if obstacle else self.planning.step_at(now)
        if proposal:
            source = "plan" if self.planning.is_fresh(now) else "previous_plan"
        else:
            proposal = HoldLast(poll.estimate, poll.last.orders) if is_patient else self.rules
        return Selection(poll, source, proposal, request, may_switch, hindrance)

    def alarms(self, selection: Selection) -> dict[str, str]:
        planning, control, now = self.planning, self._topology.control, selection.poll.time
        causes = {f"forecast:{name}": cause for name, cause in selection.poll.step.forecast.estimated.items()}
        if selection.hindrance:
            causes["planner"] = f"no fresh plan: {selection.hindrance}"
        elif planning.waited(now) > max(control.step, 2 * control.time_limit):
            causes["planner"] = "no fresh plan: the solver has not answered"
        for short in planning.plan.shortfalls if planning.plan and "planner" not in causes else ():
            demand, name = self._topology.demands.get(short.what), f"shortfall:{short.what}"
            if short.kwh >= LEAST_SHORTFALL and demand and demand.unserved_cost is None:
                causes[name] = f"the plan cannot serve {short.kwh:.0f} kWh of {short.what}: {short.cause}"
            elif short.kwh >= LEAST_SHORTFALL and short.what in self._topology.carriers:
                causes[name] = f"the plan cannot balance {short.kwh:.0f} kWh of {short.what}: {short.cause}"
        return causes | self.annual_targets.alarms(now) | self.market.participant.alarms(now)

    def _look_ahead(self, now: float) -> CurrentStep:
        timeline = self._topology.control.timeline(now, self._topology.zone).until(self._data_end)
        self._step = CurrentStep(
            self._topology, timeline, self._forecaster.outlook(now, timeline), self._learned
        )
        self._is_stale = False
        return self._step

    def _teach_forecaster(self, poll: PollInputs) -> None:
        now, values, margins = poll.time, poll.measured.values, BusMargins(poll)
        if poll.step.forecast.unknown and not values.keys() <= self._heard:
            self._is_stale = True  # a first reading may be all that was lacking
            self._heard |= values.keys()
        self._forecaster.observe(now, {n: values[p] for p, n in self._series_points.items() if p in values})
        limited = [name for name in self._topology.sources if margins.is_limited(name)]
        for bus, kw in poll.last.dispatch.imbalance.items():
            limited += self._topology.demands_on[bus] if kw < 0 else []
        self._forecaster.observe_units(
            now, {n: values[p] for p, n in self._metered.items() if p in values}, limited
        )
        self._taught_at = now

    def _request(self, poll: PollInputs) -> tuple[PollInputs, PlanRequest | None]:
        if not self.planning.is_due(poll.time, poll.step.start):
            return poll, self.planning.search(poll.time)
        if poll.step.timeline.start != poll.time:
            poll = replace(poll, step=self._look_ahead(poll.time))
        builder = PlanInputsBuilder(poll)
        self._limits, guidance = builder.limits, self.annual_targets.guidance(poll.step.timeline)
        return poll, self.planning.ask(replace(builder.build(self._books), guidance=guidance), poll.time)

    def _notice_events(self, poll: PollInputs) -> bool:
        """Whether anything has happened that the plan in hand knows nothing of."""
        builder = PlanInputsBuilder(poll)
        held = {name: (hold.run, hold.until, hold.booked) for name, hold in builder.holds().items()}
        circumstances = held, poll.overrides, poll.mode, {key: kw > 0 for key, kw in builder.limits.items()}
        known = circumstances, self.market.before_selection(poll, self.planning)
        is_eventful, self._circumstances = known != self._circumstances, known
        if is_eventful:
            self.planning.outdate()
        elif any(
            abs(kw - self._limits.get(key, kw)) > LIMIT_GRAIN * kw for key, kw in builder.limits.items()
        ):
            self.planning.renew()
        elif poll.last.dispatch.needs_plan or self._has_strayed(poll):
            self.planning.advise()
        return is_eventful or builder.limits != self._limits

    def _has_strayed(self, poll: PollInputs) -> bool:
        levels = ((name, state.soc) for name, state in poll.estimate.states.items())
        return any(
            soc is not None and self.planning.has_strayed(name, soc, poll.time) for name, soc in levels
        )

    def _why_no_plan(self, poll: PollInputs) -> str:
        if poll.step.forecast.unknown:
            return f"nothing is known of the series {', '.join(poll.step.forecast.unknown)}"
        passive = sorted(poll.estimate.lost_levels - self._topology.written.keys())
        return f"the level of {', '.join(passive)} is lost" if passive else ""

    def _blindness(self, poll: PollInputs) -> str:
        """Why even the rules have nothing to go by."""
        topology, values = self._topology, poll.measured.values
        if poll.measured.blind_for > topology.control.carry_soc:
            return "every measurement is lost"
        for name, demand in topology.demands.items() if poll.step.forecast.unknown else ():
            has_store = any(f"{store}.soc" in values for store in topology.stores_on[demand.bus])
            if BusMargins(poll).is_unknown(name) and not has_store and not topology.grids_on[demand.bus]:
                return f"the load {name} is neither measured nor forecast"
        return ""
