"""A policy in closed loop against the simulator, through the daemon's own decision code."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import count
from math import ceil, inf
from typing import cast

import numpy as np

from stoker.adapters.solver_process import SolverProcess
from stoker.controller.forecast.foresight import Foresight, IssuedForecast, Sight
from stoker.controller.loop.controller import Controller
from stoker.controller.loop.dispatch.probing import FULL_SWEEP
from stoker.controller.loop.rules.policies import POLICIES as RULE_POLICIES
from stoker.controller.loop.rules.policies import Policy, Rules, candidate_orders
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.prices import replacement_prices
from stoker.controller.plant.units.converter import Converter
from stoker.controller.series import Series
from stoker.controller.solve.request import Planner
from stoker.controller.timeline import HOUR, INSTANT, MINUTE, Timeline, step_start
from stoker.controller.year.pricing import AnnualPricer
from stoker.sim.autowire import autowire
from stoker.sim.closed_loop import ClosedLoop
from stoker.sim.faults import Fault
from stoker.sim.physics.source import SourceDevice
from stoker.sim.result import History, Result
from stoker.sim.seasonal_orders import Season, best_order_by_season
from stoker.sim.simulator import Settings, Simulator
from stoker.sim.yearly import YearlyAudit

POLICIES = ("mpc", *RULE_POLICIES)
SIGHTS = ("perfect", "learned")
TICKS_A_STEP = 6
LONGEST_TICK = 10 * MINUTE
POLL_WITH_FAULTS = MINUTE
POLL_WITH_INLET_LIMITS = 5 * MINUTE
SECOND_LOOK = 5.0  # seconds: the daemon's default poll
SCORED_EVERY = 17 * HOUR  # so that forecasts are judged from every hour of the day in turn

Progress = Callable[[int, int], None]  # steps done, steps in all


def backtest(
    plant: Plant,
    series: Mapping[str, Series],
    start: float,
    end: float,
    policy: str = "mpc",
    forecast: Sight = "perfect",
    planner: Planner | None = None,
    progress: Progress | None = None,
    faults: Sequence[Fault] = (),
    year_forecast: Mapping[str, Series] | None = None,
    order: tuple[str, ...] | None = None,
    *,
    poll: float | None = None,
    truth: Plant | None = None,
    archive: Sequence[IssuedForecast] = (),
) -> Result:
    """The series must cover `start` to `end`. For `priority`, that `order` or the best of them.

    Yearly rules are priced on `year_forecast`, and on the series themselves where it has none of that name.
    `poll` is in seconds, and is shortened until it divides the step. The simulator follows `truth`, if given.
    """
    step = plant.control.step
    poll = poll or _default_poll(truth or plant, step, series, start, end, bool(faults))
    poll = step / ceil(step / poll - 1e-9)
    wired = autowire(plant)
    wired = wired.model_copy(
        update={"control": wired.control.model_copy(update={"poll": poll, "headroom": 0.0})}
    )
    expected = {**series, **(year_forecast or {})}
    trial = _Trial(
        wired, series, steps_between(plant, start, end), forecast, faults, expected, truth, archive
    )
    runs = orders_of(plant, policy) if order is None else [order]
    counter = _counting(progress, len(runs) * len(trial.steps))
    with ExitStack() as stack:
        if policy == "mpc" and planner is None:
            planner = stack.enter_context(process := SolverProcess(wired))
            process.start()
        results = [trial.run(policy, order, planner, counter) for order in runs]
        if len(results) > 1:
            span = PlanInputs.from_series(plant, trial.steps, series)
            if seasonal := best_order_by_season(plant, span, results):
                first = next(iter(seasonal.values()))
                result = trial.run(policy, first, planner, count(), seasonal)
                results.append(replace(result, seasonal_orders=tuple(seasonal.values())))
        return min(results, key=Result.rank)


def orders_of(plant: Plant, policy: str) -> list[tuple[str, ...]]:
    return (candidate_orders(plant) if policy == "priority" else []) or [()]


def steps_between(plant: Plant, start: float, end: float) -> Timeline:
    """The plant's steps; the first and the last may be parts of one."""
    step = plant.control.step
    edges = Timeline.ahead(start, end - step_start(start, step, plant.zone), step, plant.zone).edges
    edges[-1] = end
    return Timeline(edges, step, plant.zone)


@dataclass(frozen=True)
class _Trial:
    plant: Plant
    series: Mapping[str, Series]
    steps: Timeline
    forecast: Sight
    faults: Sequence[Fault]
    year_forecast: Mapping[str, Series]
    truth: Plant | None
    archive: Sequence[IssuedForecast]

    def run(
        self,
        policy: str,
        order: tuple[str, ...],
        planner: Planner | None,
        counter: Iterator[int],
        seasonal: Mapping[Season, tuple[str, ...]] | None = None,
    ) -> Result:
        plant, start, poll = self.plant, self.steps.start, self.plant.control.poll
        tick = min(plant.control.step / TICKS_A_STEP, LONGEST_TICK)
        settings = Settings(tick=tick, watchdog=3 * poll)
        simulator = Simulator(plant, self.series, start, settings, self.faults, self.truth)
        sight = Foresight(plant, self.series, self.forecast, self.archive)
        rules = None if policy == "mpc" else Rules(cast(Policy, policy), order, seasonal or {})
        controller = Controller(
            plant, sight.forecaster, start, rules=rules, data_end=self._data_end(), strict=True
        )
        loop, history = ClosedLoop(simulator, controller, sight, planner), History(simulator)
        pricer = self._pricer(planner) if planner and not rules else None
        inspector = YearlyAudit(simulator)
        score_at = start if self.forecast == "learned" and not rules else inf
        for step_end in self.steps.ends.tolist():
            if simulator.now >= score_at:
                sight.score(plant.control.timeline(simulator.now, plant.zone).until(self.steps.end))
                score_at += SCORED_EVERY
            if pricer:
                loop.update_trajectory(pricer)
            for until in _poll_ends(simulator.now, step_end, poll):
                is_probing = poll >= FULL_SWEEP and _hides_an_offer(simulator)
                loop.poll()
                if is_probing and simulator.now + SECOND_LOOK < until:
                    simulator.advance(simulator.now + SECOND_LOOK)
                    loop.poll()
                simulator.advance(until)
            history.close_step()
            inspector.close_step()
            next(counter)
        inspector.close_run(controller.trajectory)
        true = simulator.plant
        profiles = PlanInputs.from_series(true, self.steps, self.series).profiles
        prices = replacement_prices(true, profiles)
        said = (policy, self.forecast, sight.note)
        result = Result(simulator, history, *said, prices, loop.replan_seconds, len(loop.failures), order)
        return replace(
            result,
            yearly=inspector.years,
            forfeited=inspector.forfeited,
            coverage=sight.coverage,
        )

    def _pricer(self, planner: Planner) -> AnnualPricer:
        is_foreseen = all(self.year_forecast[name] is self.series[name] for name in self.plant.series_names)
        return AnnualPricer(
            self.plant, self.year_forecast, planner, is_foreseen and self.forecast == "perfect"
        )

    def _data_end(self) -> float:
        """Where the first series ends or has a gap, after the last step."""
        ends = [inf]
        for name in self.plant.series_names:
            rest = self.series[name].between(self.steps.end, inf)
            gaps = rest.edges[:-1][~np.isfinite(rest.values)]
            ends.append(float(gaps[0]) if len(gaps) else rest.end)
        return min(ends)


def _hides_an_offer(simulator: Simulator) -> bool:
    """Whether a source is at its limit, so that the controller has to try a guess at its offer.

    The daemon sees the result within seconds. Without a second look, a backtest would hold it for a poll.
    Gas and heat are left out: so soon, they would show only the ramps of the machines around them.
    """
    buses = simulator.plant.buses
    sources = (
        device
        for device in simulator.devices.values()
        if isinstance(device, SourceDevice) and buses[device.unit.bus].carrier == "electricity"
    )
    return any(s.readings()["power"] >= 0.95 * s.orders.get("setpoint", inf) for s in sources)


def _poll_ends(now: float, step_end: float, poll: float) -> Iterable[float]:
    count = max(1, ceil((step_end - now - INSTANT) / poll))
    return (step_end - left * poll for left in reversed(range(count)))


def _default_poll(
    plant: Plant, step: float, series: Mapping[str, Series], start: float, end: float, faults: bool
) -> float:
    """Once a step, or as often as anything can change: with each row of a finer series, or for faults.

    A machine that stops on its inlet temperature does so in the middle of a step, and must be seen to.
    """
    if any(unit.max_inlet_temperature is not None for unit in plant.of_kind(Converter).values()):
        step = min(step, POLL_WITH_INLET_LIMITS)
    rows = [float(np.median(np.diff(series[name].between(start, end).edges))) for name in plant.series_names]
    return POLL_WITH_FAULTS if faults else max(min([step, *rows]), MINUTE)


def _counting(progress: Progress | None, total: int) -> Iterator[int]:
    for done in range(1, total + 1):
        if progress:
            progress(done, total)
        yield done
