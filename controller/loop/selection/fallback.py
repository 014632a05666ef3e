"""Who decides: a fresh plan, the last good plan shifted, the rules, or nobody (the safe values)."""

from dataclasses import replace
from math import inf
from typing import Literal

from stoker.controller.billing.books import Books
from stoker.controller.forecast.forecaster import Forecaster
from stoker.controller.loop.dispatch.dispatcher import RealTimeDispatcher
from stoker.controller.loop.dispatch.proposals import AtSafeValues, HoldLast, Proposal
from stoker.controller.loop.estimation.plant_state import StateEstimator
from stoker.controller.loop.inputs.current_step import CurrentStep
from stoker.controller.loop.inputs.measurements import Measurements
from stoker.controller.loop.operator.overrides import OperatorCommands
from stoker.controller.loop.orders import Order
from stoker.controller.loop.rules.policies import RuleBasedControl, Rules
from stoker.controller.loop.selection.annual_targets import AnnualTargets
from stoker.controller.loop.selection.plan_inputs import PlanInputsBuilder
from stoker.controller.loop.selection.trader import Trader
from stoker.controller.loop.selection.triggers import ReplanScheduler
from stoker.controller.loop.supervision.units import Supervisor
from stoker.controller.loop.topology import Topology
from stoker.controller.solve.request import PlanRequest
from stoker.controller.timeline import INSTANT

ControlSource = Literal["plan", "previous_plan", "rules", "safe"]

JITTER = 1.0  # seconds: a smaller step of the clock outdates no plan
LIMIT_GRAIN = 0.05  # a smaller change of a network operator's limit is left to the guard


class Fallback:
    """Selects the best control source that is available: plan, last plan, rules or safe values."""

    def __init__(
        self,
        topology: Topology,
        forecaster: Forecaster,
        measurements: Measurements,
        supervisor: Supervisor,
        estimator: StateEstimator,
        dispatcher: RealTimeDispatcher,
        rules: Rules | None,
        data_end: float,
        thorough: bool,
        books: Books,
    ) -> None:
        self._topology, self._forecaster, self._measurements = topology, forecaster, measurements
        self._estimator, self._dispatcher, self._data_end = estimator, dispatcher, data_end
        self._plans = rules is None
        self._rules = RuleBasedControl(topology, rules or Rules(), estimator)
        dispatcher.unit_limits.unusable = self._rules.unusable
        self._inputs_builder = PlanInputsBuilder(
            topology, measurements, supervisor, estimator, dispatcher, books
        )
        self._series_points = {
            p: p.removeprefix("series.") for p in measurements.times if p.startswith("series.")
        }
        self._metered = {f"{name}.power": name for name in (*topology.demands, *topology.sources)}
        self.annual_targets = AnnualTargets(topology.plant, forecaster, books)
        self.planning = ReplanScheduler(topology, thorough)
        self.trader = Trader(topology.plant, books, self.planning)
        self.present: CurrentStep | None = None
        self.inhibit_reason = ""  # why no plan can be made, or nothing can be decided at all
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

    def look_ahead(self, now: float) -> CurrentStep:
        timeline = self._topology.control.timeline(now, self._topology.zone).until(self._data_end)
        self.present = CurrentStep(self._topology, timeline, self._forecaster.outlook(now, timeline))
        self._is_stale = False
        return self.present

    def teach_forecaster(self, now: float) -> None:
        values, margins = self._measurements.values, self._dispatcher.margins
        if self.present and self.present.forecast.unknown and not values.keys() <= self._heard:
            self._is_stale = True  # a first reading may be all that was lacking
            self._heard |= values.keys()
        self._forecaster.observe(now, {n: values[p] for p, n in self._series_points.items() if p in values})
        limited = [name for name in self._topology.sources if margins.is_limited(name)]
        limited += [
            name
            for bus, kw in self._dispatcher.gaps.items()
            if kw < 0
            for name in self._topology.demands_on[bus]
        ]
        self._forecaster.observe_units(
            now, {n: values[p] for p, n in self._metered.items() if p in values}, limited
        )

    def select(
        self, now: float, operator: OperatorCommands, engaged: bool
    ) -> tuple[ControlSource, dict[str, Order], PlanRequest | None]:
        """Under `safe`, the orders are only the caps that the network operator's limits demand."""
        self._began = min(self._began, now)
        present = self.present
        if present is None or self._is_stale or not present.start - INSTANT <= now < present.end - INSTANT:
            present = self.look_ahead(now)
        is_eventful = self._notice_events(now, present, operator)
        blindness = self._blindness(now, present)
        self.inhibit_reason = blindness or self._why_no_plan(present)
        request = None
        self.trader.keep_up(now, operator.mode)
        if self.inhibit_reason:
            self.planning.start_over()
        elif self._plans:
            request = self._request(now, present, operator, engaged)
            present = self.present or present
        is_patient = self.planning.is_waiting(now) or (bool(self.inhibit_reason) and self._is_new(now))
        if operator.mode == "safe" or (blindness and not is_patient):
            return "safe", self._caps(now, present), request
        source, proposal = self._rung(now, is_patient)
        has_just_asked = is_patient and request is not None and not request.thorough
        if (
            has_just_asked
            and not is_eventful
            and engaged == (operator.mode == "auto")
            and self._stands_as_ordered()
        ):
            others = self._dispatcher.others(proposal, now, operator.overrides)
            return source, {**self._estimator.orders, **others}, request
        may_switch = not has_just_asked or (is_eventful and bool(self._estimator.orders))
        return (
            source,
            self._dispatcher.orders(proposal, now, present, operator.overrides, may_switch),
            request,
        )

    def _stands_as_ordered(self) -> bool:
        orders, states = self._estimator.orders, self._estimator.states
        switching = (name for name, unit in self._topology.converters.items() if unit.switches)
        return bool(orders) and all(
            name in orders and orders[name].run == states[name].running for name in switching
        )

    def _is_new(self, now: float) -> bool:
        """Just after a start, forecasts may still be on their way."""
        return now - self._began < self._topology.control.patience

    def _rung(self, now: float, is_patient: bool) -> tuple[ControlSource, Proposal]:
        step = None if self.inhibit_reason else self.planning.step_at(now)
        if step:
            return "plan" if self.planning.is_fresh(now) else "previous_plan", step
        return "rules", HoldLast(self._estimator) if is_patient else self._rules

    def _request(
        self, now: float, present: CurrentStep, operator: OperatorCommands, engaged: bool
    ) -> PlanRequest | None:
        if not self.planning.is_due(now, present.start):
            return self.trader.trial() if self.trader.is_costing else self.planning.search(now)
        self.trader.interrupt()
        if present.timeline.start != now:
            present = self.look_ahead(now)
        self._limits = self._inputs_builder.limits(present)
        inputs = self._inputs_builder.build(present, operator.overrides, engaged)
        return self.planning.ask(
            replace(inputs, guidance=self.annual_targets.guidance(present.timeline)), now
        )

    def _notice_events(self, now: float, present: CurrentStep, operator: OperatorCommands) -> bool:
        """Whether anything has happened that the plan in hand knows nothing of."""
        holds, limits = (
            self._inputs_builder.holds(now, present, operator.overrides),
            self._inputs_builder.limits(present),
        )
        held = {name: (hold.run, hold.until) for name, hold in holds.items()}
        circumstances = (
            held,
            dict(operator.overrides),
            operator.mode,
            {key: kw > 0 for key, kw in limits.items()},
        )
        is_eventful, self._circumstances = circumstances != self._circumstances, circumstances
        if is_eventful:
            self.planning.outdate()
        elif self._has_drifted(now, limits):
            self.planning.advise()
        self._interventions = self._dispatcher.interventions
        return is_eventful or limits != self._limits

    def _has_drifted(self, now: float, limits: dict[tuple[str, str], float]) -> bool:
        if any(abs(kw - self._limits.get(key, kw)) > LIMIT_GRAIN * kw for key, kw in limits.items()):
            self.planning.renew()
        states = self._estimator.states
        strayed = any(
            self.planning.has_strayed(name, states[name].soc or 0.0, now) for name in self._topology.stores
        )
        return (
            strayed
            or self._dispatcher.exchange_limiter.is_left
            or self._interventions != self._dispatcher.interventions
        )

    def _why_no_plan(self, present: CurrentStep) -> str:
        if present.forecast.unknown:
            return f"nothing is known of the series {', '.join(present.forecast.unknown)}"
        unruly = sorted(self._estimator.levels.lost - self._topology.written.keys())
        return f"the level of {', '.join(unruly)} is lost" if unruly else ""

    def _blindness(self, now: float, present: CurrentStep) -> str:
        """Why even the rules have nothing to go by."""
        topology = self._topology
        if self._measurements.blind_for(now) > topology.control.carry_soc:
            return "every measurement is lost"
        for name, demand in topology.demands.items() if present.forecast.unknown else ():
            has_store = any(
                f"{store}.soc" in self._measurements.values for store in topology.stores_on[demand.bus]
            )
            if (
                self._dispatcher.margins.is_unknown(name, present)
                and not has_store
                and not topology.grids_on[demand.bus]
            ):
                return f"the load {name} is neither measured nor forecast"
        return ""

    def _caps(self, now: float, present: CurrentStep) -> dict[str, Order]:
        """The network operator's: on producers under an export limit, on consumers under an import limit."""
        topology, capped = self._topology, set()
        for name, key in self._inputs_builder.limits(present):
            bus = topology.grids[name].bus
            machines = topology.gives if key == "max_export" else topology.takes
            capped |= {machine for machine, buses in machines.items() if bus in buses}
            capped |= set(topology.sources_on[bus] if key == "max_export" else ())
        self._dispatcher.gaps = {}
        if not capped:
            return {}
        orders = self._dispatcher.orders(AtSafeValues(topology), now, present, {}, may_switch=True)
        return {name: order for name, order in orders.items() if name in capped}
