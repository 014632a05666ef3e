"""How fast a year of one-minute rows is read beside pandas, and how long ten times the rows take.

    python benchmarks/read_series.py [--rows 525600]

pandas is told the separator, the decimal mark and the time format; Stoker finds them. Each reading has a
process of its own, and is counted in processor time.
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

ZONE = "Europe/Berlin"
STYLES = {
    "ISO with offsets": {"sep": ",", "decimal": ".", "format": "ISO8601"},
    "local, decimal comma": {"sep": ";", "decimal": ",", "format": "%d.%m.%Y %H:%M"},
}


def write(path: Path, style: str, rows: int) -> None:
    import pandas as pd

    chance = np.random.default_rng(0)
    with path.open("w") as file:
        file.write(STYLES[style]["sep"].join(("time", "heat", "price")) + "\n")
        for first in range(0, rows, 100_000):
            utc = np.datetime64("2015-01-01T00:00") + np.arange(first, min(rows, first + 100_000))
            wall = (
                pd.DatetimeIndex(utc, tz="UTC").tz_convert(ZONE).tz_localize(None).to_numpy().astype("M8[m]")
            )
            numbers = chance.uniform(0, 2000, (2, len(utc))).round(2).tolist()
            cells = zip(wall.astype(str).tolist(), (wall - utc).astype(int).tolist(), *numbers, strict=True)
            file.writelines(line(style, *row) for row in cells)


def line(style: str, wall: str, offset_minutes: int, heat: float, price: float) -> str:
    if style == "ISO with offsets":
        return f"{wall}:00+0{offset_minutes // 60}:00,{heat},{price}\n"
    return f"{wall[8:10]}.{wall[5:7]}.{wall[:4]} {wall[11:]};" + f"{heat};{price}\n".replace(".", ",")


def with_stoker(path: Path, style: str) -> tuple[float, float, float]:
    from stoker.adapters.series import read_file

    began = time.process_time()
    heat = read_file(path, ZONE)["heat"].series()
    return time.process_time() - began, heat.end + heat.values.sum(), peak_megabytes()


def with_pandas(path: Path, style: str) -> tuple[float, float, float]:
    import pandas as pd

    began, told = time.process_time(), STYLES[style]
    frame = pd.read_csv(path, sep=told["sep"], decimal=told["decimal"])
    times = pd.DatetimeIndex(pd.to_datetime(frame["time"], format=told["format"], utc=told["sep"] == ","))
    times = times if times.tz else times.tz_localize(ZONE, ambiguous="infer")
    return time.process_time() - began, times[-1].timestamp() + 60 + frame["heat"].sum(), peak_megabytes()


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=525_600)
    rows = parser.parse_args().rows
    print(
        "| file | rows | Stoker | ÷ pandas | ÷ a tenth of the rows | peak memory |\n|---|---|---|---|---|---|"
    )
    with (
        TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        for style in STYLES:
            path, before = Path(folder) / "series.csv", None
            for count in (rows, 10 * rows):
                pool.submit(write, path, style, count).result()
                ours, checksum, memory = pool.submit(with_stoker, path, style).result()
                theirs, expected, _ = pool.submit(with_pandas, path, style).result()
                if not abs(checksum - expected) < 0.1:
                    raise SystemExit(f"{style}: the two readers disagree")
                growth = f"{ours / before:.1f}" if before else ""
                figures = f"{ours:.1f} s | {ours / theirs:.2f} | {growth} | {memory:.0f} MB"
                print(f"| {style} | {count:,} | {figures} |", flush=True)
                before = ours


if __name__ == "__main__":
    main()
