"""The five papers' studies, worked out again on public data.

    python benchmarks/validation.py [--sites ../shared/sites] [--only STUDY...] [--whole-year] [--work FOLDER]

Berlin, the resort, the hospital and the horizons take a week of each season, or with --whole-year all of it.
The school is always sized on its year. With --work, a sizing that is interrupted goes on where it was.
"""

import argparse
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from papers.bahlawan import campus, tower
from papers.bischi import hospital
from papers.common import Options
from papers.rech import berlin, resort
from papers.urbanucci import horizons, school
from papers.vaccari import tuscany

STUDIES = {
    study.__name__: study for study in (tower, campus, tuscany, berlin, resort, hospital, horizons, school)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sites", type=Path, default=Path("../shared/sites"))
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--whole-year", action="store_true")
    parser.add_argument("--work", type=Path)
    given = parser.parse_args()
    with TemporaryDirectory() as scratch:
        (work := given.work or Path(scratch)).mkdir(exist_ok=True)
        for name in given.only:
            began = time.process_time()
            STUDIES[name](Options(given.sites, given.whole_year, work))
            print(f"{name}: {time.process_time() - began:.0f} s of processor time\n", flush=True)


if __name__ == "__main__":
    main()
