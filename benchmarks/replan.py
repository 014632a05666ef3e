"""Re-planning against oemof.solph and PyPSA: three sites, a day in each season, closed loop.

    python -m benchmarks.replan [--sites ../shared/sites] [--runs 5] [--samples 3]

Times are processor seconds on one thread, from the situation to a checked plan, building included. Each
figure of Stoker's is the median of the runs' means.
"""

import argparse
import os
import time
from collections import defaultdict
from contextlib import closing
from dataclasses import dataclass, field
from datetime import datetime
from itertools import product
from pathlib import Path
from statistics import mean, median

from benchmarks.peer_problems import Peers, describe, simplified
from stoker.adapters.plant_file import load_plant
from stoker.adapters.series import load_series
from stoker.controller.model.structure import Structure
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.solve.bases import Bases
from stoker.controller.solve.highs import HIGHS_MIXED, Highs
from stoker.controller.solve.planner import Optimiser
from stoker.controller.solve.reduce import reduce
from stoker.controller.solve.request import Effort, PlanRequest
from stoker.controller.solve.slacks import Slacks
from stoker.controller.solve.terminal_value import valued
from stoker.controller.solve.warm_start import shifted_decisions
from stoker.controller.timeline import DAY, to_seconds

DAYS = [datetime.fromisoformat(f"2024-{day}") for day in ("01-15", "04-15", "07-15", "10-14")]
GAP = 0.001
HIGHS = {"mip_rel_gap": GAP, "threads": 1, "output_flag": False, "time_limit": 60.0}
SETTINGS = {"HiGHS's defaults": HIGHS, "Stoker's HiGHS settings": HIGHS | HIGHS_MIXED}
PEERS = ("oemof.solph", "PyPSA")


@dataclass
class Day:
    seconds: list[float] = field(default_factory=list)
    inputs: list[PlanInputs] = field(default_factory=list)
    plans: list[Plan] = field(default_factory=list)

    @property
    def paid(self) -> float:
        return sum(float(money[0]) for plan in self.plans[:-1] for money in plan.bill.values())


def timed(optimiser: Optimiser, request: PlanRequest) -> tuple[float, Plan]:
    began = time.process_time()
    plan = optimiser.plan(request)
    return time.process_time() - began, plan


def closed_loop(plant: Plant, series: dict, start: float, solver: str, warm: bool) -> Day:
    """The plant follows each plan's first step exactly. The last situation is the next midnight's."""
    optimiser, day, state, step = Optimiser(plant), Day(), plant.initial_state(start), plant.control.step
    for count in range(round(DAY / step) + 1):
        now = start + count * step
        inputs = PlanInputs.from_series(plant, plant.control.timeline(now, plant.zone), series, state)
        previous = day.plans[-1] if warm and day.plans else None
        seconds, plan = timed(optimiser, PlanRequest(inputs, previous, effort=Effort(solver, GAP)))
        day.seconds.append(seconds), day.inputs.append(inputs), day.plans.append(plan)
        state = plant.advance(state, plan.activities(0), now, now + step)
    return day


def floor(plant: Plant, days: list[Day]) -> float:
    """Seconds for HiGHS alone to load one linear program, with the decisions kept, and solve it hot."""
    seconds = []
    for day in days:
        structure = Structure(plant, day.inputs[0])
        problem = structure.problem
        for previous, now in zip(day.plans, day.inputs[1:], strict=False):
            program = valued(structure.instance(now).program, problem.stocks, previous.seed.worth)
            program = Slacks(problem.slacks, now.timeline, len(program.cost)).forbidden(program)
            program = program.fixed(
                program.whole, shifted_decisions(problem, previous, now.timeline, len(program.cost))
            )
            basis = Bases(now.timeline, previous.seed.bases).first_of("cost/dispatch")
            if reduction := reduce(program.relaxed(), len(plant.buses) * problem.steps):
                began = time.process_time()
                Highs().linear(reduction.program, basis).solve(60)
                seconds.append(time.process_time() - began)
    return mean(seconds)


def with_what_is_left(plant: Plant, day: Day, worth: dict) -> float:
    """Runs end with different stores and machines, so each is charged the best next horizon from its end."""
    units = {
        n: u.model_copy(update={"end_value": worth[n]}) if n in worth else u for n, u in plant.units.items()
    }
    request = PlanRequest(day.inputs[-1], effort=Effort(gap=GAP / 5))
    plan = Optimiser(plant.model_copy(update={"units": units})).plan(request)
    return day.paid + plan.cost - sum(worth[n] * units[n].capacity * plan.units[n].soc[-1] for n in worth)


def samples_of(plant: Plant, days: list[Day], count: int) -> list[tuple[Plant, PlanInputs]]:
    """Situations from the closed loop, each with the two-point plant that the peers can take."""
    steps = [(day, sample * (len(day.plans) - 1) // count) for day in days for sample in range(count)]
    return [(simplified(plant, day.plans[step].seed.worth), day.inputs[step]) for day, step in steps]


def time_peers(samples: list, peers: Peers, names: list[str], results: dict) -> None:
    """Adds the seconds and the objective of each peer's cold plans."""
    for peer, (simple, now), (title, options) in product(names, samples, SETTINGS.items()):
        if not any(done.startswith(peer) for done in results):
            peers.solve(peer, describe(simple, now), SETTINGS["Stoker's HiGHS settings"])  # lazy imports
        results[f"{peer}, {title}"].append(peers.solve(peer, describe(simple, now), options))


def report_speed(
    plant: Plant, series: dict, starts: list[float], peers: Peers, arguments: argparse.Namespace
) -> None:
    """The peers' plans are spread between the runs, so that a busy spell of the computer slows both sides."""
    runs, theirs, objective = defaultdict(list), defaultdict(list), 0.0
    for run in range(arguments.runs):
        for solver in reversed(arguments.solvers):
            days = [closed_loop(plant, series, start, solver, warm=True) for start in starts]
            seconds = [each for day in days for each in day.seconds[:-1]]
            runs[f"Stoker, closed loop, {solver}"].append(mean(seconds))
        runs["  its median"].append(median(seconds))
        samples = samples_of(plant, days, arguments.samples)
        cold = [timed(Optimiser(simple), PlanRequest(now, effort=Effort(gap=GAP))) for simple, now in samples]
        runs["Stoker, cold, on the peers' problem"].append(mean(seconds for seconds, _ in cold))
        objective = sum(plan.objective for _, plan in cold)
        time_peers(samples[run :: arguments.runs], peers, arguments.against, theirs)
    times = {title: median(seconds) for title, seconds in runs.items()}
    times["floor: one hot linear program"] = floor(plant, days)
    peer_times = {title: mean(seconds for seconds, _ in results) for title, results in theirs.items()}
    for title, seconds in (times | peer_times).items():
        note = (
            f"  objectives {sum(o for _, o in theirs[title]) / objective - 1:+.3%}" if title in theirs else ""
        )
        print(
            f"  {title:40}{1e3 * seconds:8.1f} ms {min(peer_times.values()) / seconds:6.1f}×{note}",
            flush=True,
        )


def report_cost(plant: Plant, series: dict, starts: list[float]) -> None:
    warm, cold = (
        [closed_loop(plant, series, t, "highs", is_warm) for t in starts] for is_warm in (True, False)
    )
    extra = 0.0
    for replanned, afresh in zip(warm, cold, strict=True):
        worth = afresh.plans[-1].seed.worth
        extra += with_what_is_left(plant, replanned, worth) - with_what_is_left(plant, afresh, worth)
    paid = [sum(day.paid for day in runs) for runs in (warm, cold)]
    print(
        f"  paid {paid[0]:.1f}, cold at each step {paid[1]:.1f}; counting what is left {extra / paid[1]:+.3%}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=Path, default=Path("../shared/sites"))
    parser.add_argument("--only", nargs="+", default=["district", "hotel", "hospital"])
    parser.add_argument("--days", type=int, default=len(DAYS))
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--samples", type=int, default=3, help="steps of each day that are planned cold")
    parser.add_argument("--solvers", nargs="+", default=["highs"])
    parser.add_argument("--against", nargs="+", choices=PEERS, default=PEERS)
    parser.add_argument("--skip-speed", action="store_true")
    parser.add_argument(
        "--skip-cost", action="store_true", help="leave out the loop that solves each step cold"
    )
    parser.add_argument("--peers", type=Path, default=Path(__file__).parent / ".peers")
    arguments = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    for site in arguments.only:
        path = arguments.sites / f"{site}.yaml"
        plant = load_plant(path)
        series = load_series(plant, path, [str(path.with_suffix(".csv"))])
        starts = [to_seconds(day, plant.zone) for day in DAYS[: arguments.days]]
        print(f"\n{site}: mean time for a plan, and the faster peer's divided by it", flush=True)
        if not arguments.skip_speed:
            with closing(Peers(arguments.peers)) as peers:
                report_speed(plant, series, starts, peers, arguments)
        if not arguments.skip_cost:
            report_cost(plant, series, starts)


if __name__ == "__main__":
    main()
