"""The processor time of one poll of the loop, beside one of the simulator's ticks in the same run.

python benchmarks/poll.py [PLANT]
"""

import sys
from pathlib import Path
from statistics import median
from time import thread_time

from stoker.adapters.plant_file import load_plant
from stoker.controller.forecast.forecaster import Forecaster
from stoker.controller.loop.controller import Controller
from stoker.controller.loop.rules.policies import Rules
from stoker.controller.loop.snapshot import Snapshot
from stoker.controller.plant.plant import Plant
from stoker.controller.solve.planner import Optimiser
from stoker.controller.timeline import DAY
from stoker.sim.autowire import autowire
from stoker.sim.simulator import Settings, Simulator
from stoker.sim.synthetic import synthetic_series

HOTEL = Path(__file__).parents[1] / "tests/data/sites/hotel.yaml"
START = 1768197600.0  # a Monday morning in January
POLLS = 1000


def measure(plant: Plant, rules: Rules | None) -> tuple[float, float]:
    series = synthetic_series(plant, START, START + 3 * DAY)
    simulator = Simulator(plant, series, START, Settings(noise=0.01))
    controller, planner = (
        Controller(plant, Forecaster(plant, series), START, rules=rules, strict=True),
        Optimiser(plant),
    )
    polls, ticks = [], []
    for _ in range(POLLS):
        snapshot = Snapshot.of(simulator.now, simulator.read())
        began = thread_time()
        decision = controller.poll(snapshot)
        polled = thread_time()
        for point, value in decision.writes.items():
            simulator.write(point, value)
        simulator.advance(simulator.now + plant.control.poll)
        polls.append(polled - began)
        ticks.append(thread_time() - polled)
        if decision.request:
            controller.take_plan(decision.request, planner.plan(decision.request))
    return median(polls), median(ticks)


if __name__ == "__main__":
    wired = autowire(load_plant(sys.argv[1] if len(sys.argv) > 1 else HOTEL))
    for label, policy in (("plan", None), ("rules", Rules())):
        poll, tick = measure(wired, policy)
        print(f"{label}: median poll {poll * 1e3:.2f} ms, {poll / tick:.1f} times a tick of the simulator")
