"""Re-planning against oemof.solph and PyPSA: three sites, a day in each season, closed loop.

    python -m benchmarks.replan [--sites ../shared/sites] [--samples 3]

Times are processor seconds on one thread, from the situation to a checked plan, building included.
"""

import argparse
import os
import time
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from statistics import mean, median

from benchmarks.peer_problems import Peers, describe, simplified
from stoker.adapters.plant_file import load_plant
from stoker.adapters.series import load_series
from stoker.controller.plan import Plan
from stoker.controller.plan_inputs import PlanInputs
from stoker.controller.plant.plant import Plant
from stoker.controller.solve.highs import HIGHS_MIXED
from stoker.controller.solve.planner import Optimiser
from stoker.controller.solve.request import Effort, PlanRequest
from stoker.controller.timeline import DAY, to_seconds

DAYS = [datetime.fromisoformat(f"2024-{day}") for day in ("01-15", "04-15", "07-15", "10-14")]
GAP = 0.001
HIGHS = {"mip_rel_gap": GAP, "threads": 1, "output_flag": False, "time_limit": 60.0}
SETTINGS = {"HiGHS's defaults": HIGHS, "Stoker's HiGHS settings": HIGHS | HIGHS_MIXED}


@dataclass
class Day:
    seconds: list[float] = field(default_factory=list)
    inputs_builder: list[PlanInputs] = field(default_factory=list)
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
        day.seconds.append(seconds), day.inputs_builder.append(inputs), day.plans.append(plan)
        state = plant.advance(state, plan.activities(0), now, now + step)
    return day


def with_what_is_left(plant: Plant, day: Day, worth: dict) -> float:
    """Runs end with different stores and machines, so each is charged the best next horizon from its end."""
    units = {
        n: u.model_copy(update={"end_value": worth[n]}) if n in worth else u for n, u in plant.units.items()
    }
    request = PlanRequest(day.inputs_builder[-1], effort=Effort(gap=GAP / 5))
    plan = Optimiser(plant.model_copy(update={"units": units})).plan(request)
    return day.paid + plan.cost - sum(worth[n] * units[n].capacity * plan.units[n].soc[-1] for n in worth)


def against_peers(
    plant: Plant, days: list[Day], peers: Peers, samples: int
) -> dict[str, list[tuple[float, float]]]:
    """Seconds and objective of a cold plan from the same states, on the same two-point plant."""
    results = defaultdict(list)
    for day in days:
        for sample in range(samples):
            step = sample * (len(day.plans) - 1) // samples
            now, simple = day.inputs_builder[step], simplified(plant, day.plans[step].seed.worth)
            seconds, plan = timed(Optimiser(simple), PlanRequest(now, effort=Effort(gap=GAP)))
            results["Stoker, cold"].append((seconds, plan.objective))
            seconds, _ = timed(Optimiser(plant), PlanRequest(now, effort=Effort(gap=GAP)))
            results["Stoker, cold, true curves"].append((seconds, plan.objective))
            for peer in ("oemof.solph", "PyPSA"):
                if not results[f"{peer}, HiGHS's defaults"]:
                    peers.solve(
                        peer, describe(simple, now), SETTINGS["Stoker's HiGHS settings"]
                    )  # lazy imports
                for title, options in SETTINGS.items():
                    results[f"{peer}, {title}"].append(peers.solve(peer, describe(simple, now), options))
    return results


def report(site: str, folder: Path, peers: Peers, arguments: argparse.Namespace) -> None:
    plant = load_plant(folder / f"{site}.yaml")
    series = load_series(plant, folder / f"{site}.yaml", [str(folder / f"{site}.csv")])
    starts = [to_seconds(day, plant.zone) for day in DAYS[: arguments.days]]
    loops = {
        solver: [closed_loop(plant, series, t, solver, True) for t in starts] for solver in arguments.solvers
    }
    days, results = loops["highs"], against_peers(plant, loops["highs"], peers, arguments.samples)
    times = {title: mean(seconds for seconds, _ in runs) for title, runs in results.items()}
    peer = min(seconds for title, seconds in times.items() if not title.startswith("Stoker"))
    print(f"\n{site}: mean time for a plan, and the faster peer's divided by it")
    for solver, runs in loops.items():
        seconds = [each for day in runs for each in day.seconds[:-1]]
        title = f"Stoker, closed loop, {solver}"
        print(
            f"  {title:40}{1e3 * mean(seconds):8.1f} ms {peer / mean(seconds):6.1f}×"
            f"  median {1e3 * median(seconds):.1f} ms"
        )
    for title, runs in results.items():
        ours = (objective for _, objective in results["Stoker, cold"])
        excess = sum(objective for _, objective in runs) / sum(ours) - 1
        agreement = "" if title.startswith("Stoker") else f"  objectives {excess:+.3%}"
        print(f"  {title:40}{1e3 * times[title]:8.1f} ms {peer / times[title]:6.1f}×{agreement}", flush=True)
    if not arguments.skip_cost:
        cold = [closed_loop(plant, series, start, "highs", False) for start in starts]
        worths = [day.plans[-1].seed.worth for day in cold]
        extra = sum(
            with_what_is_left(plant, a, w) - with_what_is_left(plant, b, w)
            for a, b, w in zip(days, cold, worths, strict=True)
        )
        paid = [sum(day.paid for day in runs) for runs in (days, cold)]
        print(
            f"  paid {paid[0]:.1f}, cold at each step {paid[1]:.1f}; "
            f"counting what is left {extra / paid[1]:+.3%}",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=Path, default=Path("../shared/sites"))
    parser.add_argument("--only", nargs="+", default=["district", "hotel", "hospital"])
    parser.add_argument("--days", type=int, default=len(DAYS))
    parser.add_argument(
        "--samples", type=int, default=3, help="steps of each day on which the peers are timed"
    )
    parser.add_argument("--solvers", nargs="+", default=["highs", "cbc"])
    parser.add_argument(
        "--skip-cost", action="store_true", help="leave out the loop that solves each step cold"
    )
    parser.add_argument("--peers", type=Path, default=Path(__file__).parent / ".peers")
    arguments = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    peers = Peers(arguments.peers)
    for site in arguments.only:
        report(site, arguments.sites, peers, arguments)
    peers.close()


if __name__ == "__main__":
    main()
