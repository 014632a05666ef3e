"""Sizes the school on its year of loads, and compares the result with the paper's design.

python benchmarks/size_school.py [SITES] [--resume FILE] [--out YAML]
"""

import argparse
import os
import sys
import time
from pathlib import Path

import stoker
from stoker.output.progress import stage_bars
from stoker.output.size import study_text

SCHOOL = Path(__file__).parents[1] / "config" / "plants" / "school.yaml"
MOST_MINUTES = 20


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sites", nargs="?", type=Path, default=Path("../shared/sites"))
    parser.add_argument(
        "--resume", type=Path, help="keep finished work here; a resumed run's times mean little"
    )
    parser.add_argument("--out", type=Path, help="write the best design here")
    given = parser.parse_args()
    began = time.monotonic()
    with stage_bars() as progress:
        loads = given.sites / "school.csv"
        study = stoker.size(
            SCHOOL, loads, jobs=2, resume=given.resume, out=given.out, progress=progress
        ).summary
    minutes, busy = (time.monotonic() - began) / 60, sum(os.times()[:4]) / 60
    print(
        study_text(study), f"{minutes:.1f} min in two processes; {busy:.1f} min of processor time", sep="\n\n"
    )
    ours, papers = study["designs"][0], study["as_filed"]
    checks = {
        f"under {MOST_MINUTES} minutes": minutes < MOST_MINUTES,
        "serves all demand": ours["unserved_kwh"] == 0,
        "costs no more than the paper's design": ours["annual_cost"] <= papers["annual_cost"],
    }
    for claim, holds in checks.items():
        print(f"{claim}: {'yes' if holds else 'NO'}")
    sys.exit(not all(checks.values()))


if __name__ == "__main__":
    main()
