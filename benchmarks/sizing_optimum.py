"""`stoker size` on random spans of 3 to 28 days, against every design solved by an independent model.

    python benchmarks/sizing_optimum.py [--seeds 0 20] [--hours 1]

Exits with 1 if a choice is over 0.5 % above the best annual cost, or if the difference in operation between
two of the designs that are shown is wrong by over 0.5 % of the bill.
"""

import argparse
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.support.sizing_check import sizing_errors

ALLOWED = 0.005


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", nargs=2, type=int, default=(0, 20), metavar=("FIRST", "END"))
    parser.add_argument("--hours", type=int, default=1, help="the length of a step")
    options, worst = parser.parse_args(), 0.0
    with TemporaryDirectory() as folder:
        for seed in range(*options.seeds):
            errors = sizing_errors(seed, Path(folder), options.hours)
            figures = f"choice {errors.choice:+.3%}, difference {errors.difference:.3%}"
            print(f"{seed:3} {errors.days:2} days: {figures}", flush=True)
            worst = max(worst, errors.choice, errors.difference)
    return int(worst > ALLOWED)


if __name__ == "__main__":
    sys.exit(main())
