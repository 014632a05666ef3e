"""`stoker year` and `stoker backtest` on random spans of two to four weeks, against the true optimum.

    python benchmarks/yearly_optimum.py [--seeds 0 100] [--hours 1] [--only year backtest]

The optimum is that of an independent model, solved to a gap of 0.1 % or for 5 s. Exits with 1 if a rule that
can be kept is missed, if `year` is over 1 % or `backtest` over 2 % above the optimum, or if the bound that
`year` gives is above it.
"""

import argparse
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.support.optimum import KINDS, best_of, random_case
from tests.support.year_check import backtest_of, year_of

RUNS = {"year": (year_of, 0.01), "backtest": (backtest_of, 0.02)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", nargs=2, type=int, default=(0, 100), metavar=("FIRST", "END"))
    parser.add_argument("--hours", type=int, default=1, help="the length of a step")
    parser.add_argument("--only", nargs="+", choices=RUNS, default=list(RUNS))
    options = parser.parse_args()
    excesses: dict[str, list[float]] = {name: [] for name in options.only}
    failures = 0
    for seed in range(*options.seeds):
        case = random_case(seed, options.hours)
        best = best_of(case)
        line = f"{seed:3} {KINDS[seed % len(KINDS)]:<11} tank {case.tank:4.0f}"
        line += f" gap {1 - best.bound / best.cost:.2%}" if best else ""
        for name in options.only if best else ():
            began, (run_of, allowed) = time.process_time(), RUNS[name]
            run = run_of(case)
            excesses[name].append(excess := run.cost / best.cost - 1)
            faults = [f"MISSES {rule}" for rule in run.missed] + ["TOO DEAR"] * (excess > allowed)
            faults += ["WRONG BOUND"] * (run.bound is not None and run.bound > best.cost + 1e-6)
            failures += bool(faults)
            line += f" | {name} {excess:+.2%} {time.process_time() - began:4.1f} s {' '.join(faults)}"
        print(line if best else f"{line} | its rules cannot be kept", flush=True)
    for name, values in excesses.items():
        print(f"{name}: {len(values)} spans, mean {sum(values) / len(values):+.2%}, worst {max(values):+.2%}")
    print(f"{failures} failures")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
