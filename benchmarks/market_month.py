"""The biogas example in closed loop on real German prices, with random call-offs and trips.

    python benchmarks/market_month.py --data FOLDER --sites FOLDER [--runs again once price-led]
                                      [--start 2025-05-01] [--days 31] [--step 15] [--seed 1]

`again` is the example as it stands, and `once` is the same without `redeclare`. `price-led` is the rule: it
declares nothing, and so bears no imbalance. Loads are learned, and each day's prices are known from 13:00 the
day before. Imbalance prices exist for May 2025 only; in other months the example's penalty is billed.

The daemon polls every few seconds. To save time, this polls every five minutes, and every ten seconds only
while an engine runs up. The controller is restarted from its saved state every 55 hours.
"""

import argparse
import json
import sys
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from random import Random
from time import process_time

import numpy as np

from stoker.adapters.plant_file import parse_plant
from stoker.adapters.series import load_series
from stoker.controller.forecast.foresight import Foresight
from stoker.controller.loop.controller import Controller
from stoker.controller.loop.rules.policies import Rules
from stoker.controller.loop.saved_state import SavedState
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.market import activation_point, reserve_key
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.quantities import SITE
from stoker.controller.series import Series
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import DAY, HOUR, MINUTE, Timeline, iso_time, to_seconds
from stoker.sim.autowire import autowire
from stoker.sim.closed_loop import ClosedLoop
from stoker.sim.faults import Fault
from stoker.sim.simulator import Settings, Simulator

EXAMPLE = Path(__file__).parents[1] / "config" / "plants" / "biogas.yaml"
GRAIN = 5 * MINUTE  # events begin and end on this grid
CALLS_AN_HOUR, TRIPS_A_DAY = 0.25, 0.15  # for each reserve while it is sold, and for each engine
HEAT_SHARE = 0.3  # of the reference district's load
WORTH = {"holder": 0.08, "tank": 0.0}  # of a kWh left over; the engines' heat is mostly surplus
ENGINES = ("small", "big")
QUICK_POLL, RUN_UP = 10.0, 3 * MINUTE
RESTART_EVERY = 2 * DAY + 7 * HOUR
AGREEMENT = 0.001
DELIVERED = 0.95  # of a call-off's energy: an engine needs a minute or two to get there


@dataclass
class Outcome:
    """A run, as far as it has got."""

    simulator: Simulator
    saved: str = ""  # the controller's state, as JSON
    starts: list[float] = field(default_factory=list)  # when an engine was started
    plans: int = 0
    failures: int = 0
    seconds: float = 0.0


def plant_for(run: str, step: float, has_imbalance_prices: bool) -> Plant:
    left_out = ["redeclare:"] * (run != "again") + ["imbalance: {price"] * (not has_imbalance_prices)
    lines = [line for line in EXAMPLE.read_text().splitlines() if not any(key in line for key in left_out)]
    plant = autowire(parse_plant("\n".join(lines)))
    return plant.model_copy(
        update={"control": plant.control.model_copy(update={"poll": GRAIN, "step": step})}
    )


def real_series(plant: Plant, data: Path, sites: Path, start: float) -> dict[str, Series]:
    """The heat load is moved by whole weeks onto the prices' year."""
    files = [data / "de_dayahead_2025_2026.csv", data / "de_imbalance_2025-05_15min.csv"]
    series = load_series(plant, EXAMPLE, [str(file) for file in files])
    heat = load_series(plant, EXAMPLE, [str(sites / "district.csv")])["heat"]
    years = (start - heat.start) // (364 * DAY)
    return series | {"heat": Series(heat.edges + years * 364 * DAY, heat.values * HEAT_SHARE)}


def random_events(
    plant: Plant, series: dict[str, Series], start: float, end: float, seed: int
) -> list[Fault]:
    assert plant.market
    random, events, grid = Random(seed), [], Timeline.regular(start, end - start, GRAIN, plant.zone)
    profiles = PlanInputs.from_series(plant, grid, series).profiles[SITE]
    for name in plant.market.reserves:
        sold, free = profiles[reserve_key(name, "kw")], 0
        for place, time in enumerate(grid.starts.tolist()):
            if place >= free and sold[place] and random.random() < CALLS_AN_HOUR * GRAIN / HOUR:
                length = int(np.cumprod(sold[place : place + random.randint(2, 9)] > 0).sum())
                kw = round(sold[place] * random.uniform(0.4, 1.0))
                events.append(Fault(activation_point(name), "grid", time, time + length * GRAIN, kw))
                free = place + length + 3
    for engine in ENGINES:
        times = (time for time in grid.starts.tolist() if random.random() < TRIPS_A_DAY * GRAIN / DAY)
        events += [Fault("trip", engine, time, time + random.randint(1, 8) * HOUR) for time in times]
    return events


def simulate(run: str, plant: Plant, series: dict[str, Series], outcome: Outcome, until: float) -> Controller:
    """Goes on to `until` with a controller that is started from the saved state, as after a crash."""
    simulator, began, poll = outcome.simulator, process_time(), plant.control.poll
    sight, rules = Foresight(plant, series, "learned"), Rules("price-led") if run == "price-led" else None
    saved = SavedState.from_json(json.loads(outcome.saved)) if outcome.saved else None
    controller = Controller(plant, sight.forecaster, simulator.now, saved, rules=rules, strict=True)
    loop, quick_until = ClosedLoop(simulator, controller, sight, Optimiser(plant)), 0.0
    running = {name for name in ENGINES if simulator.truth()[f"{name}.running"]}
    while True:
        orders = loop.poll().orders
        before, running = running, {name for name in ENGINES if name in orders and orders[name].run}
        if running - before:
            quick_until = simulator.now + RUN_UP
            outcome.starts.append(simulator.now)
        if simulator.now >= max(until, quick_until):  # a start is billed at the poll after it
            break
        step = QUICK_POLL if simulator.now < quick_until else poll
        simulator.advance((simulator.now // step + 1) * step)
    outcome.saved = json.dumps(controller.carried().as_json())
    outcome.plans += len(loop.replan_seconds)
    outcome.failures += len(loop.failures)
    outcome.seconds += process_time() - began
    return controller


def report_bills(simulator: Simulator, controller: Controller) -> float:
    """Returns by how much the two totals differ, as a share."""
    books = controller.books
    ours: dict[str, float] = defaultdict(float)
    theirs: dict[str, float] = defaultdict(float)
    for tally in filter(None, (books.year, books.last_year)):
        for item, money in (pair for items in tally.bill.values() for pair in items.items()):
            ours[item] += money
    for (_, item), money in simulator.bill.items():
        theirs[item] += money
    print(f"  {'income, EUR':22}{'simulator':>12}{'Stoker':>12}")
    for item in sorted({*ours, *theirs}):
        print(f"  {item:22}{-theirs[item]:12,.2f}{-ours[item]:12,.2f}")
    apart = abs(controller.cost / simulator.cost - 1)
    print(f"  {'total':22}{-simulator.cost:12,.2f}{-controller.cost:12,.2f}   {apart:.3%} apart")
    stores = simulator.plant.machines
    stored = sum(WORTH[name] * (soc - 0.5) * stores[name].capacity for name, soc in simulator.socs.items())  # type: ignore[attr-defined]
    print(f"  with the change in stored gas: {stored - simulator.cost:,.0f}")
    return apart


def report_calls(outcome: Outcome, events: list[Fault]) -> int:
    """Returns how many call-offs fell short with no engine tripped, or resting after a trip."""
    simulator, calls = outcome.simulator, [event for event in events if event.kind != "trip"]
    assert simulator.utility.market
    trips, short, totals = [event for event in events if event.kind == "trip"], Counter[str](), np.zeros(2)
    for call in calls:
        item, deliveries = call.kind.replace("_", " ", 1), simulator.utility.market.deliveries
        parts = [part for part in deliveries if part.item == item and call.start <= part.start < call.end]
        asked, delivered = sum(part.asked for part in parts), sum(part.delivered for part in parts)
        totals += asked, delivered
        if delivered < DELIVERED * asked:
            is_tripped = any(trip.start < call.end and call.start < trip.end + HOUR for trip in trips)
            is_starting = any(call.start - RUN_UP < time < call.end for time in outcome.starts)
            cause = "a trip" if is_tripped else "an engine's run-up" if is_starting else "no known cause"
            short[cause] += 1
            when = iso_time(call.start, simulator.plant.zone)
            print(f"    {when} {item}: {delivered:.0f} of {asked:.0f} kWh, {cause}")
    print(
        f"  {len(trips)} trips, {len(calls)} call-offs for {totals[0]:,.0f} kWh, {totals[1]:,.0f} delivered"
    )
    print(f"  below {DELIVERED:.0%} of their energy: {dict(short)}")
    return short.total() - short["a trip"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--sites", type=Path, required=True)
    parser.add_argument("--runs", nargs="+", default=["again", "once", "price-led"])
    parser.add_argument("--start", default="2025-05-01")
    parser.add_argument("--days", type=int, default=31)
    parser.add_argument("--step", type=int, default=15, help="of plans, in minutes; the market keeps its 15")
    parser.add_argument("--seed", type=int, default=1)
    options, has_failed = parser.parse_args(), False
    for run in options.runs:
        plant = plant_for(run, options.step * MINUTE, options.start.startswith("2025-05"))
        start = to_seconds(datetime.fromisoformat(options.start), plant.zone)
        end, series = start + options.days * DAY, real_series(plant, options.data, options.sites, start)
        events = random_events(plant, series, start, end, options.seed)
        outcome = Outcome(Simulator(plant, series, start, Settings(tick=150.0, watchdog=3 * GRAIN), events))
        simulator = outcome.simulator
        while True:
            controller = simulate(run, plant, series, outcome, min(simulator.now + RESTART_EVERY, end))
            if simulator.now >= end:
                break
        assert simulator.utility.market
        breaches = {kind: count for kind, count in simulator.audit.counts().items() if count}
        print(f"{run}: {outcome.plans} plans, {outcome.failures} failed, {outcome.seconds:.0f} s")
        print(f"  {simulator.utility.market.versions} versions of schedules; breaches {breaches}")
        print(f"  unserved {sum(simulator.unserved.values()):.0f} kWh; starts {simulator.starts}")
        apart, unexcused = report_bills(simulator, controller), report_calls(outcome, events)
        has_failed |= run != "price-led" and (apart > AGREEMENT or unexcused > 0)
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
