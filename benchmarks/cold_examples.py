"""Time a cold `stoker plan` of each example, from the command's start to its end, on a day in each season.

Usage: python benchmarks/cold_examples.py [SITES_FOLDER]

It fails if a plan takes more than 30 s or has a shortfall. The reference hospital is planned on its own CSV
where the folder exists.
"""

import json
import subprocess
import sys
from pathlib import Path
from time import perf_counter

ROOT = Path(__file__).resolve().parents[1]
DAYS = ("2024-01-15", "2024-04-15", "2024-07-15", "2024-10-14")
MOST_SECONDS = 30.0


def planned(arguments: list[str], day: str) -> tuple[str, bool]:
    """A cell of the table, and whether the plan is good enough."""
    command = [sys.executable, "-m", "stoker", "plan", *arguments, "--start", day, "--json"]
    began = perf_counter()
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    seconds = perf_counter() - began
    if done.returncode:
        return f"failed: {done.stderr.strip()}", False
    plan = json.loads(done.stdout)
    notes = [plan["status"]] * (plan["status"] != "optimal") + ["shortfall"] * bool(plan["shortfalls"])
    return " ".join([f"{seconds:.1f} s", *notes]), seconds <= MOST_SECONDS and not plan["shortfalls"]


def main(sites: Path) -> int:
    plants = {path.stem: [str(path)] for path in sorted((ROOT / "config" / "plants").glob("*.yaml"))}
    if (sites / "hospital.csv").exists():
        plants["reference hospital"] = [str(sites / "hospital.yaml"), "--series", str(sites / "hospital.csv")]
    print("| plant |", " | ".join(DAYS), "|\n|" + "---|" * (1 + len(DAYS)))
    passed = True
    for name, arguments in plants.items():
        cells, good = zip(*(planned(arguments, day) for day in DAYS), strict=True)
        print(f"| {name} |", " | ".join(cells), "|", flush=True)
        passed &= all(good)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]).resolve() if sys.argv[1:] else ROOT.parent / "shared" / "sites"))
