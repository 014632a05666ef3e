"""Random faults against the controller, with the simulator doing the counting.

    python benchmarks/fault_campaign.py [--faults 1000] [--seed 0]

Exits with 1 if the simulator's audit finds anything, or the controller is not back on a plan within two steps
of a fault's end. The series are synthetic.
"""

import argparse
import logging
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from math import nan
from random import Random
from typing import get_args

from stoker.adapters.plant_file import parse_plant
from stoker.controller.errors import PlanningError
from stoker.controller.forecast.foresight import Foresight
from stoker.controller.loop.alarms import Alarm
from stoker.controller.loop.controller import Controller
from stoker.controller.loop.operator.commands import OperatorCommand, Reset
from stoker.controller.plan import Plan
from stoker.controller.plant.plant import Plant
from stoker.controller.plant.units.converter import Converter
from stoker.controller.solve.planner import Optimiser
from stoker.controller.solve.request import PlanRequest
from stoker.controller.timeline import DAY, MINUTE, iso_time
from stoker.sim.autowire import autowire
from stoker.sim.closed_loop import ClosedLoop
from stoker.sim.faults import Fault, FaultKind, targets
from stoker.sim.simulator import Settings, Simulator
from stoker.sim.synthetic import synthetic_series

COMMON = """
version: 1
site: {timezone: Europe/Berlin}
control: {step: 15min, horizon: 4h, poll: 1min}
buses: {power: {carrier: electricity}, heat: {carrier: heat}, gas: {carrier: fuel}}
series:
  spot: {synthetic: {shape: price, low: 0.01, high: 0.25}}
  heat: {synthetic: {shape: heat, low: 150, high: 700}}
  use: {synthetic: {shape: electricity, low: 100, high: 300}}
  sun: {synthetic: {shape: irradiance, low: 0, high: 200}}
units:
  gas: {type: supply, bus: gas, buy: 0.05}
  load: {type: demand, bus: power, power: use}
  heating: {type: demand, bus: heat, power: heat}
  roof: {type: source, bus: power, power: sun}
  tank: {type: tank, bus: heat, capacity: 900, loss_per_hour: 0.004}
  grid:
    {type: grid, bus: power, buy: {series: spot, offset: 0.06}, sell: spot, max_import: 420, max_export: 250}
"""
PLANTS = {
    "leisure centre": """
  engine:
    {type: chp, inputs: {gas: [385, 540, 690]}, outputs: {power: [125, 188, 250], heat: [195, 260, 320]},
     min_up: 1h, min_down: 30min, start_cost: 4}
  boiler: {type: boiler, inputs: {gas: 900}, outputs: {heat: 800}}
  battery: {type: battery, bus: power, capacity: 150, min_soc: 0.15, max_soc: 0.9, max_charge: 150,
    max_discharge: 150, charge_efficiency: 0.95, discharge_efficiency: 0.95}
""",
    # Thermostats alone cannot carry this one's peak: it needs its engines, and so its controller.
    "small boiler": """
  engine:
    {type: chp, count: 2, inputs: {gas: 420}, outputs: {power: 150, heat: 210}, min_load: 0.5,
     min_up: 45min, min_down: 15min, start_cost: 2, max_starts_per_day: 8}
  boiler: {type: boiler, inputs: {gas: 330}, outputs: {heat: 300}, min_load: 0.2}
  pump: {type: heat_pump, inputs: {power: 60}, outputs: {heat: 180}, min_load: 0.3, min_up: 20min,
    min_down: 10min}
""",
}
SOLVER_FAULTS = ("solver_down", "solver_nonsense", "solver_gone")
BLINDNESS = "every_sensor_absent"
KINDS = (*get_args(FaultKind), *SOLVER_FAULTS, BLINDNESS)
USUAL_MINUTES = (1, 45)
LONG_MINUTES = {"solver_gone": (250, 330), BLINDNESS: (70, 110)}  # past the horizon, and past `carry_soc`
FAULTS_AN_EPISODE = 25
LATENCIES = (0.0, 50.0)  # seconds that the solver takes: within the poll, or until the next
YEAR_BEGINS = datetime.fromisoformat("2026-01-01T00:00+01:00").timestamp()
SETTINGS = {"noise": 0.003, "tick": MINUTE, "watchdog": 3 * MINUTE, "patience": 10 * MINUTE}


@dataclass
class Tally:
    struck: Counter[str] = field(default_factory=Counter)
    found: Counter[str] = field(default_factory=Counter)
    sources: Counter[str] = field(default_factory=Counter)
    findings: list[str] = field(default_factory=list)
    slowest_return: float = 0.0
    over_limit_kwh: float = 0.0
    notes: list[str] = field(default_factory=list)  # what the interlock blocked


class FailingPlanner:
    """The optimiser, but for its faults. A solver that hangs is ended, and so looks like one that is down."""

    def __init__(self, plant: Plant) -> None:
        self._optimiser = Optimiser(plant)
        self.faults: list[Fault] = []

    def plan(self, request: PlanRequest) -> Plan:
        now = request.inputs.timeline.start
        kinds = {fault.kind for fault in self.faults if fault.start <= now < fault.end}
        if kinds - {"solver_nonsense"}:
            raise PlanningError("the solver is down")
        plan = self._optimiser.plan(request)
        return _garbled(plan) if kinds else plan


def _garbled(plan: Plan) -> Plan:
    units = {
        name: replace(unit, flows={bus: kw * nan for bus, kw in unit.flows.items()})
        for name, unit in plan.units.items()
    }
    return replace(plan, units=units)


class Episode:
    """One plant from a random day, struck again and again. One fault in four comes with a second."""

    def __init__(self, number: int, tally: Tally) -> None:
        self.name = f"episode {number}"
        self._random, self._tally, self._reported = Random(number), tally, 0
        self._blocked: list[Alarm] = []
        self.plant = plant = autowire(parse_plant(COMMON + list(PLANTS.values())[number % len(PLANTS)]))
        start = YEAR_BEGINS + self._random.randrange(365) * DAY
        series = synthetic_series(plant, start, start + 8 * DAY, number)
        self.simulator = Simulator(plant, series, start, Settings(seed=number, **SETTINGS))
        self._planner, sight = FailingPlanner(plant), Foresight(plant, series, "perfect")
        self.controller = Controller(plant, sight.forecaster, start, strict=True)
        self._loop = ClosedLoop(
            self.simulator, self.controller, sight, self._planner, LATENCIES[number // 2 % 2]
        )

    def run(self, count: int) -> None:
        while count > 0:
            self._pass(self.simulator.now + self._random.uniform(1, 20) * MINUTE)
            faults = [self._fault() for _ in range(min(count, 1 + (self._random.random() < 0.25)))]
            self._endure(faults)
            count -= len(faults)
        self._tally.over_limit_kwh += sum(self.simulator.audit.over_limit_kwh.values())

    def _endure(self, faults: list[Fault]) -> None:
        simulator, audit = self.simulator, self.simulator.audit
        for fault in faults:
            self._strike(fault)
        end = max(fault.end for fault in faults)
        self._pass(end)
        last_off_plan = max(
            (time for time, source in self._polls(end + 2 * self.plant.control.step) if source != "plan"),
            default=end,
        )
        away = last_off_plan - end + self.plant.control.poll * (last_off_plan > end)
        self._tally.slowest_return = max(self._tally.slowest_return, away)
        fresh, self._reported = audit.breaches[self._reported :], len(audit.breaches)
        found = [f"{b.kind}: {b.what} {b.detail} at {iso_time(b.time, 'UTC')}" for b in fresh]
        self._tally.found.update(breach.kind for breach in fresh)
        self._tally.notes += [
            f"{self.name}: {alarm.cause} at {iso_time(alarm.since, 'UTC')}; after "
            f"{'; '.join(map(_told, faults))}"
            for alarm in self._blocked
        ]
        self._blocked.clear()
        if away >= 2 * self.plant.control.step:
            self._tally.found["late return to plan"] += 1
            found.append("late return to plan")
        self._tally.findings += [
            f"{self.name}: {each}; after {'; '.join(map(_told, faults))}" for each in found
        ]
        for machine in self.plant.of_kind(Converter):  # as an operator would, on hearing the alarm
            self.controller.command(OperatorCommand(Reset(machine)), simulator.now)

    def _fault(self) -> Fault:
        random, kind = self._random, self._random.choice(KINDS)
        start = self.simulator.now + random.uniform(0, 5) * MINUTE
        target = random.choice(targets(kind, self.plant)) if kind in get_args(FaultKind) else "the controller"
        values = {
            "absurd_sensor": random.choice([-1e9, 1e9, 65535.0]),
            "export_limit": random.uniform(0, 150),
            "import_limit": random.uniform(0, 350),
        }
        minutes = random.uniform(*LONG_MINUTES.get(kind, USUAL_MINUTES))
        return Fault(kind, target, start, start + minutes * MINUTE, values.get(kind))

    def _strike(self, fault: Fault) -> None:
        self._tally.struck[fault.kind] += 1
        if fault.kind in SOLVER_FAULTS:
            self._planner.faults.append(fault)
        elif fault.kind == BLINDNESS:
            for point in targets("absent_sensor", self.plant):
                self.simulator.inject(replace(fault, kind="absent_sensor", target=point))
        else:
            self.simulator.inject(fault)

    def _pass(self, until: float) -> None:
        for _ in self._polls(until):
            pass

    def _polls(self, until: float) -> Iterator[tuple[float, str]]:
        """Each poll's time, and what the controller then acts on."""
        while self.simulator.now < until:
            decision = self._loop.poll()
            source = decision.source
            self._blocked += [alarm for alarm in decision.raised if alarm.name.startswith("interlock")]
            self._tally.sources[source] += 1
            yield self.simulator.now, source
            self.simulator.advance(self.simulator.now + self.plant.control.poll)


def _told(fault: Fault) -> str:
    times = f"{iso_time(fault.start, 'UTC')[11:16]}-{iso_time(fault.end, 'UTC')[11:16]}"
    return f"{fault.kind} on {fault.target} {times}" + (
        "" if fault.value is None else f" ({fault.value:.4g})"
    )


def campaign(faults: int, seed: int = 0) -> Tally:
    """Prints each episode's findings as it ends."""
    tally = Tally()
    for number, done in enumerate(range(0, faults, FAULTS_AN_EPISODE), start=seed):
        known = len(tally.findings)
        Episode(number, tally).run(min(FAULTS_AN_EPISODE, faults - done))
        print(*tally.findings[known:] or [f"episode {number}: nothing"], sep="\n", flush=True)
    return tally


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0, help="the number of the first episode")
    options = parser.parse_args()
    logging.disable(logging.WARNING)  # the solver's failures are the campaign's own doing
    tally = campaign(options.faults, options.seed)
    print(
        f"{tally.struck.total()} faults:", ", ".join(f"{n} {kind}" for kind, n in tally.struck.most_common())
    )
    print("Polls:", ", ".join(f"{n} on {source}" for source, n in tally.sources.most_common()))
    print("Found:", ", ".join(f"{n} {kind}" for kind, n in tally.found.items()) or "nothing")
    print(*tally.notes, f"The interlock raised {len(tally.notes)} alarms", sep="\n")
    print(f"Over a grid's limit, until a poll could react: {tally.over_limit_kwh:.1f} kWh")
    print(f"Slowest return to a plan: {tally.slowest_return / MINUTE:.0f} min")
    return 1 if tally.found else 0


if __name__ == "__main__":
    sys.exit(main())
